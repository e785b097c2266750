import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")

INPUTS = {"a": (0, 1), "b": scipy.stats.norm(2, 1)}
OPTIONS = {"budget": 2000, "method": "hls-1", "basis": hls.Polynomial(2), "rng": 3}


class Simulator:
    def __init__(self, stop_after=np.inf):
        self.runs, self.stop_after = 0, stop_after

    def __call__(self, x, rng):
        if self.runs >= self.stop_after:
            raise KeyboardInterrupt
        self.runs += len(x)
        values = x[:, 0] * x[:, 1] + rng.normal(size=len(x))
        return np.where(rng.random(len(x)) < 0.02, np.nan, values)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "runs.sqlite"


@pytest.mark.parametrize("method", ["hls-1", "erm", "auto"])
def test_resumed_study_repeats_no_run_and_equals_an_uninterrupted_one(method, store):
    options = OPTIONS | {"method": method}
    whole = hls.fit(Simulator(), INPUTS, **options)
    first, second = Simulator(stop_after=900), Simulator()
    with pytest.raises(KeyboardInterrupt):
        hls.fit(first, INPUTS, store=store, **options)
    resumed = hls.fit(second, INPUTS, store=store, **options | {"rng": None})
    assert first.runs + second.runs == 2000
    assert np.array_equal(resumed.coefficients, whole.coefficients)
    assert resumed.report.failures == whole.report.failures
    assert list(store.parent.iterdir()) == [store]


KILLED_OFTEN = """
import os, signal, time, numpy as np, hlsframework as hls

def study(store, log):
    def simulate(seed, a):
        os.write(log, b"%d\\n" % seed)
        time.sleep(0.0003)
        return a + np.random.default_rng(seed).normal()
    options = dict(budget=400, method="hls-1", basis=hls.Polynomial(2), rng=0)
    return hls.fit(hls.RunOracle(simulate), {"a": (0, 1)}, store=store, **options).coefficients

whole = study(None, os.open(os.devnull, os.O_WRONLY))
log, rng = os.open("log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), np.random.default_rng(0)
for kill in range(20):
    target = os.path.getsize("log") + (kill % 4 > 0) * rng.integers(1, 200)
    if (driver := os.fork()) == 0:  # as good as a new process, without the imports
        study("runs.sqlite", log)
        os._exit(0)
    while os.path.getsize("log") < target:
        time.sleep(0.0002)
    time.sleep(rng.uniform(0, 0.002 if kill % 4 else 0.02))
    os.kill(driver, signal.SIGKILL)
    assert os.waitstatus_to_exitcode(os.waitpid(driver, 0)[1]) == -signal.SIGKILL
assert np.array_equal(study("runs.sqlite", log), whole)
"""


def test_driver_killed_twenty_times_repeats_only_runs_in_flight(script, tmp_path):
    driver = script(KILLED_OFTEN)
    said = driver.communicate(timeout=300)[1]
    assert driver.returncode == 0, said
    made = Counter((tmp_path / "log").read_text().split())
    assert len(made) == 400
    assert made.total() <= 400 + 20


def test_larger_budget_extends_and_other_components_refit_for_nothing(store):
    simulator = Simulator()
    first = hls.fit(simulator, INPUTS, store=store, **OPTIONS)
    longer = hls.fit(simulator, INPUTS, store=store, **OPTIONS | {"budget": 8000})
    assert simulator.runs == longer.report.runs == 8000
    assert longer.report.rmse < 0.7 * first.report.rmse  # a half, less the estimates' own error
    changes = {"budget": 8000, "basis": hls.Polynomial(3), "decoder": "reweighted"}
    refit = hls.fit(simulator, INPUTS, store=store, **OPTIONS | changes)
    assert (simulator.runs, len(refit.coefficients)) == (8000, 10)
    bounded = hls.Study(INPUTS, store=store, projector=hls.Shape(upper=1), **OPTIONS | changes)
    assert bounded.done
    assert bounded.surrogate()([[1, 4]]) <= 1 < refit([[1, 4]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": INPUTS | {"a": (0, 1.001)}}, "input 'a' had another law"),
        ({"inputs": INPUTS | {"b": scipy.stats.norm(2, 1.01)}}, "input 'b' had another law"),
        ({"inputs": dict(reversed(INPUTS.items()))}, "its inputs are"),
        ({"oracle": lambda x, rng: x[:, 0]}, "its simulator had fn='Simulator'"),
        ({"rng": 4}, "another seed"),
        ({"budget": 1000}, "below the 2000 runs"),
    ],
)
def test_changed_problem_is_refused_and_the_store_is_unharmed(change, message, store):
    arguments = {"oracle": Simulator(), "inputs": INPUTS, "store": store, **OPTIONS}
    first = hls.fit(**arguments)
    with pytest.raises(hls.InputError, match=message):
        hls.fit(**arguments | change)
    assert np.array_equal(hls.fit(**arguments).coefficients, first.coefficients)


def test_changed_code_draws_a_warning(store):
    hls.fit(lambda x, rng: rng.normal(0, 1, len(x)), INPUTS, store=store, **OPTIONS)
    same = hls.fit(lambda x, rng: rng.normal(0, 1, len(x)), INPUTS, store=store, **OPTIONS)
    assert not any("has changed" in warning for warning in same.report.warnings)
    with pytest.warns(hls.HLSWarning, match="code has changed"):
        hls.fit(lambda x, rng: rng.normal(0, 2, len(x)), INPUTS, store=store, **OPTIONS)


def test_changed_law_of_a_fields_latent_variables_draws_a_warning(store):
    def fit(scale):
        oracle = hls.FieldOracle(lambda x, z: z[:, 0], latent=scipy.stats.norm(0, scale))
        return hls.fit(oracle, INPUTS, store=store, **OPTIONS).report.warnings

    assert [bool(fit(scale)) for scale in (1, 1, 2)] == [False, False, True]


def test_refused_study_leaves_no_store(store):
    with pytest.raises(hls.BudgetError):
        hls.fit(Simulator(), INPUTS, store=store, **OPTIONS | {"budget": 3})
    assert not list(store.parent.iterdir())


def test_store_of_a_simulator_that_never_worked_starts_afresh(store):
    with pytest.raises(hls.SimulatorError):
        hls.fit(lambda x, rng: 1 / 0, INPUTS, store=store, **OPTIONS)
    mended = Simulator()
    hls.fit(mended, INPUTS, store=store, **OPTIONS)
    assert mended.runs == 2000


def test_second_writer_is_refused_until_the_first_is_closed(store):
    with hls.Study(INPUTS, store=store, **OPTIONS) as study:
        study.tell([3, 0], [1.0, 2.0])
        with pytest.raises(hls.InputError, match="in use"):
            hls.Study(INPUTS, store=store, **OPTIONS)
    with pytest.raises(hls.InputError, match="closed"):
        study.tell([1], [1.0])
    with hls.Study(INPUTS, store=store, **OPTIONS) as again:
        assert again.ask(3).ids.tolist() == [1, 2, 4]


def test_live_process_holds_the_store_and_a_dead_one_does_not(store, script):
    writer = script(
        "import sys, time, hlsframework as hls\n"
        "study = hls.Study([(0, 1)], budget=99, method='erm', store='runs.sqlite')\n"
        "print(file=sys.stderr, flush=True); time.sleep(120)"
    )
    writer.stderr.readline()
    with pytest.raises(hls.InputError, match="in use"):
        hls.Study([(0, 1)], budget=99, method="erm", store=store)
    writer.kill()
    writer.wait()
    with hls.Study([(0, 1)], budget=99, method="erm", store=store) as study:
        assert len(study.ask()) == 99


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 3", "Upgrade"),
        ("PRAGMA application_id = 7", "not a run store"),
        ("DELETE FROM results WHERE first_run = 0", "damaged"),
        ("UPDATE results SET outputs = x'00'", "damaged"),
    ],
)
def test_file_that_cannot_be_trusted_is_refused(statement, message, store):
    hls.fit(Simulator(), INPUTS, store=store, **OPTIONS)
    with closing(sqlite3.connect(store, isolation_level=None)) as database:
        database.execute(statement)
    with pytest.raises(hls.InputError, match=message):
        hls.fit(Simulator(), INPUTS, store=store, **OPTIONS)


def test_file_of_another_kind_is_left_alone(store):
    store.write_text("a,b\n1,2\n" * 50)
    with pytest.raises(hls.InputError, match="not a run store"):
        hls.Study(INPUTS, store=store, **OPTIONS)
    assert store.read_text() == "a,b\n1,2\n" * 50


def test_store_of_format_one_opens_whole_and_resumes(store):
    """The file has a pilot, a main round that was cut short, and a failure with run number 3."""
    shutil.copy(Path(__file__).parents[1] / "releases" / "1" / "store_v1.sqlite", store)
    made = []

    def simulate(seed, a, k):
        made.append(seed)
        return [a + k, 2 * a]

    inputs = {"a": (0, 1), "k": scipy.stats.randint(1, 4)}
    options = {"budget": 60, "method": "hls-1", "basis": hls.Polynomial(1), "store": store}
    with hls.Study(inputs, **options) as study:
        assert (study.runs, len(study.ask())) == (45, 15)
    model = hls.fit(hls.RunOracle(simulate), inputs, **options)
    (failure,) = model.report.failures
    assert (failure.run, failure.seed, failure.message) == (3, 1513276282, "diverged")
    assert len(made) == 15
    assert model([[0.25, 2]])[0] == pytest.approx([2.25, 0.5])
