"""A study that is killed at random moments, with backups and `hls status` in between.

Usage: python tests/benchmarks/kills.py [--studies 20]

Each life is a fork of this process, so the kills fall on opening the store, planning, running and
recording, and not on imports. The study's own process copies its live store now and then.
"""

import argparse
import os
import shutil
import signal
import sqlite3
import tempfile
import time
import warnings
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main

RUNS_PER_KILL, RUNS_PER_BACKUP = 30, 4
KILLS_PER_STUDY = 10  # each life reads the whole store, so one long study would be slow
QUARTICS = {"name": "functions", "functions": lambda x: x ** np.arange(5), "grid_size": 1024}


def study(budget, folder=None):
    """With a `folder`, each call is noted in its log, and some of them back the store up."""

    def simulate(seed, a):
        if folder:
            with (folder / "log").open("a") as log:
                print(seed, file=log)
            if seed % RUNS_PER_BACKUP == 0:
                with suppress(shutil.Error):  # a file may go while it is copied
                    shutil.copytree(folder / "live", folder / "backup", dirs_exist_ok=True)
            time.sleep(0.05 if (folder / "dawdle").exists() else 0.001)
        return np.sin(3 * a) + np.random.default_rng(seed).normal()

    store = folder and folder / "live" / "runs.sqlite"
    options = {"budget": budget, "basis": QUARTICS, "rng": 0, "progress": False}
    return hls.fit(hls.RunOracle(simulate), {"a": (0, 1)}, store=store, **options)


def finished(folder):
    """What `hls status` says, or 0 before the store holds a study."""
    said = CliRunner().invoke(main, ["status", str(folder / "live")]).output
    if "no store" in said or "no study yet" in said:
        return 0
    assert "Finished" in said, said
    return int(said.split("Finished")[1].split()[0].replace(",", ""))


def one_life(budget, folder, rng):
    """Start the study and kill it. Returns each count of finished runs that was seen."""
    log, seen = folder / "log", []

    def await_runs(count):
        target = log.stat().st_size + 11 * (count - 1) + 1  # a seed takes up to 11 bytes
        while log.stat().st_size < target:
            assert os.waitpid(driver, os.WNOHANG) == (0, 0), "the study ended by itself"
            time.sleep(0.001)

    (folder / "dawdle").touch()  # or the budget would be spent while we look
    if (driver := os.fork()) == 0:
        try:
            study(budget, folder)
        finally:
            os._exit(1)
    if rng.random() > 0.25:  # the other kills come as the store is opened
        await_runs(3)
        seen.append(finished(folder))
        with suppress(sqlite3.Error), closing(browser(folder)) as other:
            other.execute("SELECT count(*) FROM results").fetchall()
        (folder / "dawdle").unlink()
        await_runs(rng.integers(1, RUNS_PER_KILL))
    time.sleep(rng.uniform(0, 0.02))
    os.kill(driver, signal.SIGKILL)
    assert os.waitstatus_to_exitcode(os.waitpid(driver, 0)[1]) == -signal.SIGKILL
    return [*seen, finished(folder)]


def browser(folder):
    """Any other SQLite program, which tidies the log away if it thinks that it is alone."""
    return sqlite3.connect(f"{(folder / 'live' / 'runs.sqlite').as_uri()}?mode=rw", uri=True)


def killed_study(budget, rng):
    """Its model, how many kills lost a recorded run, and how many runs were made twice."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "log").touch()
        seen = [count for _ in range(KILLS_PER_STUDY) for count in one_life(budget, folder, rng)]
        (folder / "dawdle").unlink(missing_ok=True)
        model, made = study(budget, folder), (folder / "log").read_text().split()
    return model, np.count_nonzero(np.diff(seen) < 0), len(made) - len(set(made))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=20)
    studies, rng = parser.parse_args().studies, np.random.default_rng(0)
    warnings.simplefilter("ignore", hls.HLSWarning)
    budget, kills = 2 * KILLS_PER_STUDY * RUNS_PER_KILL, studies * KILLS_PER_STUDY
    whole = study(budget).coefficients
    models, losses, twice = zip(*(killed_study(budget, rng) for _ in range(studies)), strict=True)
    same = sum(np.array_equal(model.coefficients, whole) for model in models)
    print(
        f"Of {kills} kills in {studies} studies, {sum(losses)} lost a recorded run, and "
        f"{sum(twice)} runs were made twice. {same} of the studies gave the unkilled study's model."
    )
    raise SystemExit(bool(any(losses) or sum(twice) > kills or same < studies))
