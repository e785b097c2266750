"""Backups, edits, full disks and odd programs cost a store none of its runs."""

import multiprocessing
import resource
import shutil
import sqlite3
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import hlsframework as hls
from hlsframework.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")

INPUTS = {"a": (0, 1)}
OPTIONS = {"budget": 40, "method": "hls-1", "basis": hls.Polynomial(1), "n_points": 4, "rng": 0}
SAMPLE = Path(__file__).parents[1] / "releases" / "2" / "store_v2.sqlite"
FORK = multiprocessing.get_context("fork")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "live" / "runs.sqlite"


def edit(store, statement, *parameters):
    with closing(sqlite3.connect(store, isolation_level=None)) as database:
        database.execute("PRAGMA synchronous = OFF")
        return database.execute(statement, parameters).fetchall()


def line(x, rng):
    return x[:, 0] + rng.normal(size=len(x))


def test_backup_by_the_studys_own_process_loses_no_run_and_lets_no_writer_in(store, tmp_path):
    ours, theirs = FORK.Pipe()

    def write():
        study = hls.Study(INPUTS, store=store, **OPTIONS)
        study.tell([0], [1.0])
        shutil.copytree(store.parent, tmp_path / "backup")
        FORK.Process(target=theirs.send, args=("a forked worker has come and gone",)).start()
        theirs.recv()
        study.tell(np.arange(1, 10), np.ones(9))
        theirs.send("told")
        time.sleep(60)

    writer = FORK.Process(target=write)
    writer.start()
    try:
        ours.recv()
        assert "Finished  1" in CliRunner().invoke(main, ["status", str(store)]).output
        if sys.platform == "linux":
            edit(store, "SELECT * FROM results")  # as any SQLite browser would
        with pytest.raises(hls.InputError, match="in use"):
            hls.Study(INPUTS, store=store, **OPTIONS)
        ours.send("go on")
        ours.recv()
    finally:
        writer.kill()
        writer.join()
    with hls.Study(INPUTS, store=store, **OPTIONS) as study:
        assert study.runs == 10


@pytest.mark.parametrize(
    "statement",
    ["DELETE FROM study WHERE name = 'key'", "DELETE FROM study", "DROP TABLE results"],
)
def test_store_that_lacks_a_part_is_refused_and_left_as_it_is(statement, store):
    hls.fit(line, INPUTS, store=store, **OPTIONS)
    edit(store, statement)
    before = store.read_bytes()
    with pytest.raises(hls.InputError, match=r"damaged: its \w+ '\w+' is missing"):
        hls.fit(line, INPUTS, store=store, **OPTIONS)
    assert store.read_bytes() == before
    assert list(store.parent.iterdir()) == [store]


def test_store_is_of_the_oldest_version_that_can_hold_it(store):
    hls.fit(line, INPUTS, store=store, **OPTIONS)
    assert edit(store, "PRAGMA user_version") == [(1,)]
    hls.fit(
        line,
        INPUTS,
        store=store,
        **OPTIONS | {"method": "auto", "decoder": "plain", "budget": 3000},
    )
    assert edit(store, "PRAGMA user_version") == [(2,)]


def test_store_of_format_two_keeps_its_names_curves_and_optional_outputs(tmp_path):
    store = shutil.copy(SAMPLE.with_name("store_v2_outputs.sqlite"), tmp_path)
    lines = CliRunner().invoke(main, ["runs", store]).stdout.splitlines()
    assert [line.split(",", 3)[3] for line in lines] == [
        "p,t,c[0],c[0.5],message",
        "1.0,2.0,3.0,4.0,",
        "5.0,nan,6.0,7.0,",
        "nan,nan,nan,nan,diverged",
    ]


def test_store_of_format_two_opens_whole_and_resumes(tmp_path):
    """It stopped in round 2 with trailing runs of round 1 out. Its run 0 gave too few outputs."""
    store = shutil.copy(SAMPLE, tmp_path)
    options = {"budget": 400, "basis": hls.Polynomial(1), "decoder": "plain", "store": store}
    with hls.Study(INPUTS, **options) as study:
        assert (study.runs, study.ask().ids[0]) == (95, 73)
        while batch := study.ask():
            study.tell(batch, batch.points * [1, 2])
        model = study.surrogate()
    assert [str(each.message) for each in model.report.failures] == [
        "got 1 outputs, but later runs gave 2"
    ]
    assert model([[0.25]])[0] == pytest.approx([0.25, 0.5], abs=1e-3)


COLUMNS = {
    "study": ["name", "value"],
    "rounds": ["first_run", "facts", "points", "weights", "sizes"],
    "results": ["first_run", "count", "runs", "outputs", "messages"],
}
PLACES = [(table, column) for table, columns in COLUMNS.items() for column in columns]
KEYS = ["names", "integer", "marginals", "joint", "labels", "draws", "attempt", "rmse", "trailing"]
JSON = st.sampled_from(["null", "-1", "1e999", "2000000000", '"x"', "[]", "[[]]", "{}", '{"1":1}'])
CELLS = JSON | st.integers(-2, 2**40) | st.binary(max_size=24) | st.just("[" * 10**5)
WORDS = st.sampled_from([np.nan, np.inf, -1.0, 0.0, -1, 1, 10**9, 2**62]).map(np.array)
PATCHES = st.tuples(st.integers(0, 200), WORDS.map(np.ndarray.tobytes))


@pytest.fixture
def tried():
    """The stores seen so far. Many edits are refused by SQLite, or give the same file."""
    return set()


def patched(content, place, word):
    start = 8 * place % max(8, len(content))
    return content[:start] + word + content[start + 8 :]


@settings(
    max_examples=120,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    st.sampled_from(PLACES),
    st.integers(0, 7),
    CELLS | PATCHES | st.tuples(st.sampled_from(KEYS), JSON),
)
@example(("results", "count"), 0, 10**9)
@example(("rounds", "sizes"), 3, (0, np.array(10**9).tobytes()))
@example(("rounds", "points"), 0, (0, np.array(np.nan).tobytes()))
@example(("study", "value"), 1, ("marginals", "[[]]"))
def test_any_edit_gives_a_study_or_a_refusal_in_little_time_and_memory(
    tmp_path, tried, place, row, change
):
    store, (table, column) = shutil.copy(SAMPLE, tmp_path / "edited.sqlite"), place
    rows = edit(store, f"SELECT rowid, {column} FROM {table} ORDER BY rowid")
    (number, old), new = rows[row % len(rows)], "?"
    if isinstance(change, tuple) and isinstance(change[0], str):
        new, change = f"json_set({column}, '$.{change[0]}', json(?))", change[1]
    elif isinstance(change, tuple):
        change = patched(old if isinstance(old, bytes) else b"", *change)
    with suppress(sqlite3.Error):
        edit(store, f"UPDATE {table} SET {column} = {new} WHERE rowid = {number}", change)
    if (content := Path(store).read_bytes()) in tried:
        return
    tried.add(content)
    began = time.process_time()
    tracemalloc.start()
    try:
        with suppress(hls.HLSError), hls.Study(INPUTS, budget=400, store=store) as study:
            assert np.isfinite(study.ask().points).all()
        for command in ("status", "runs"):
            CliRunner().invoke(main, [command, str(store)], catch_exceptions=False)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()
    assert time.process_time() - began < 5


@settings(
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.integers(0, 2**16), st.binary(max_size=64), st.booleans())
def test_any_damage_to_its_bytes_gives_a_study_or_a_refusal(tmp_path, place, noise, cut):
    content = SAMPLE.read_bytes()
    start = place * 257 % len(content)
    rest = b"" if cut else content[start + len(noise) :]
    (store := tmp_path / f"{time.time_ns()}.sqlite").write_bytes(content[:start] + noise + rest)
    with suppress(hls.HLSError), hls.Study(INPUTS, budget=400, store=store) as study:
        assert np.isfinite(study.ask().points).all()


MODULE = """
STEPS, RATES, calls = 3, {"birth": 1}, []
def helper(a): return 2 * a
def simulate(seed, a):
    calls.append(seed)
    return STEPS * RATES["birth"] * helper(a) + seed % 3
"""


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("= 3", "= 4", "(the value of STEPS)"),
        (": 1}", ": 2}", "(the value of RATES)"),
        ("2 * a", "a * a + 1", "(the code of helper)"),
        ("[]", "[0]\n# a remark", None),  # the runs fill this list, so it is no parameter
    ],
)
def test_change_to_what_the_function_uses_is_named(old, new, named, store, tmp_path):
    for folder, text in (("before", MODULE), ("after", MODULE.replace(old, new))):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "model.py").write_text(text)
        oracle = hls.RunOracle(f"{tmp_path / folder / 'model.py'}:simulate")
        said = " ".join(hls.fit(oracle, INPUTS, store=store, **OPTIONS).report.warnings)
    assert named in said if named else "has changed" not in said


def test_change_in_a_copied_folder_is_named_and_the_growing_store_is_not(store, tmp_path):
    (tmp_path / "case" / "mesh").mkdir(parents=True)
    oracle = hls.CommandOracle(["sh", "-c", "echo {a}"], files=["*"], folder=tmp_path)

    def warnings_with(cells):
        (tmp_path / "case" / "mesh" / "cells").write_text(cells)
        return " ".join(hls.fit(oracle, INPUTS, store=store, **OPTIONS).report.warnings)

    assert "has changed" not in warnings_with("1") + warnings_with("1")
    assert "(the folder case)" in warnings_with("2")


@pytest.mark.parametrize("short", [1, 20])
def test_runs_with_too_few_outputs_cost_no_good_run_even_if_they_come_first(short, store, tmp_path):
    source = f'echo >> "$1/log"; [ $(wc -l < "$1/log") -le {short} ] && echo $0 || echo $0 1'
    command = ["sh", "-c", source, "{a}", "{folder}"]
    options = OPTIONS | {"method": "hls-0", "budget": 30, "store": store}
    model = hls.fit(hls.CommandOracle(command, folder=tmp_path), INPUTS, **options)
    assert model.report.failed == min(short, 30 - short)
    model = hls.fit(hls.CommandOracle(command, folder=tmp_path, n_outputs=2), INPUTS, **options)
    assert (model.report.failed, len(model.output_names)) == (short, 2)
    assert len((tmp_path / "log").read_text()) == 30


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_run_that_finds_the_disk_full_waits(store):
    def simulate(seed, a):
        made.append(seed)
        Path("/dev/full" if len(made) == 5 else "/dev/null").write_text("scratch")
        return a + seed % 3

    made = []
    with pytest.raises(hls.SimulatorError, match=r"No space left.*the runs wait"):
        hls.fit(hls.RunOracle(simulate), INPUTS, store=store, **OPTIONS)
    model = hls.fit(hls.RunOracle(simulate), INPUTS, store=store, **OPTIONS)
    assert (model.report.failed, len(made)) == (0, 41)


FILLS_UP = """
import hlsframework as hls, pytest
fill = '[ {run} = 5 ] && [ -e "$0/fill" ] && head -c 9999999 /dev/zero >../filler; echo {a}'
oracle = hls.CommandOracle(["sh", "-c", fill, "{folder}"])
sampler = dict(name="exact", draws="independent")  # which spares the import of scipy.stats
study = dict(budget=20, method="hls-0", basis=hls.Polynomial(1), sampler=sampler)
study["store"] = "runs.sqlite"
open("fill", "w").close()
for attempt in range(2):
    with pytest.raises(hls.SimulatorError, match="the runs wait|No run has failed"):
        hls.fit(oracle, {"a": (0, 1)}, **study)
import os; os.remove("fill"); os.remove("small/filler")
assert hls.fit(oracle, {"a": (0, 1)}, **study).report.failed == 0
"""


def test_full_temporary_folder_stops_the_study_and_fails_no_run(tmp_path):
    (tmp_path / "small").mkdir()
    mounted = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=1m none small && "$@"', "-"]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], cwd=tmp_path).returncode:
        pytest.skip("needs a small file system of its own")
    command = [*mounted, "env", f"TMPDIR={tmp_path / 'small'}", sys.executable, "-c", FILLS_UP]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_table_that_does_not_fit_leaves_the_old_one_and_is_named(store):
    hls.fit(line, INPUTS, store=store, **OPTIONS)
    (table := store.with_name("runs.csv")).write_text("the old table")
    with files_limited_to(500):
        said = CliRunner().invoke(main, ["runs", str(store), "-o", str(table)]).output
    assert "runs.csv" in said
    assert table.read_text() == "the old table"
    assert sorted(store.parent.iterdir()) == [table, store]
