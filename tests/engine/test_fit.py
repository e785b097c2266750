import re
import tempfile
import warnings

import numpy as np
import pytest

import hlsframework as hls

SQUARE = {"x1": (-1, 1), "x2": (-1, 1)}
OPTIONS = {"budget": 4000, "method": "hls-1", "basis": hls.Polynomial(2), "rng": 0}
pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")


@pytest.fixture(autouse=True)
def _rescued_runs_stay_in_the_test_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def plane(x, rng):
    return 10 + x[:, 0] + rng.normal(0, 0.1, len(x))


def counted(function):
    def simulate(x, rng):
        simulate.runs += len(x)
        return function(x, rng)

    simulate.runs = 0
    return simulate


def failing(where):
    return lambda x, rng: np.where(where(x, rng), np.nan, plane(x, rng))


def test_sound_simulator_draws_no_warning():
    with warnings.catch_warnings(action="error"):
        assert hls.fit(plane, SQUARE, **OPTIONS).report.runs == 4000


@pytest.mark.parametrize(
    "function",
    [
        lambda x, rng: x[0] + x[1] + rng.normal(),
        lambda x, rng: x[0],
        lambda x1, x2, seed: x1 + x2,
        lambda x1, seed: x1,
    ],
)
@pytest.mark.parametrize("batch_size", [None, 2])
def test_one_run_function_passed_as_a_batch_function_is_told_of_run_oracle(function, batch_size):
    with pytest.raises(hls.HLSError, match="RunOracle"):
        hls.fit(hls.BatchOracle(function, batch_size=batch_size), SQUARE, **OPTIONS)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, rng: np.zeros(len(x) + 1),
        lambda x, rng: np.zeros((len(x), 2, 2)),
        lambda x, rng: np.zeros((8, len(x))),
        lambda x, rng: np.zeros((len(x), len(x))),
        lambda x, rng: x.sum(),
        lambda x, rng: None,
        lambda x, rng: ["high"] * len(x),
        lambda x, rng: x[:, 0] * 1j,
    ],
)
def test_wrong_output_is_refused_at_once(function):
    simulate = counted(function)
    with pytest.raises(hls.InputError, match=r"shape|outputs|real numbers"):
        hls.fit(simulate, SQUARE, **OPTIONS)
    assert simulate.runs < 40


def test_run_function_with_other_names_is_refused():
    with pytest.raises(hls.InputError, match=r"passes \(seed, x1, x2\)"):
        hls.fit(hls.RunOracle(lambda seed, a, b: a), SQUARE, **OPTIONS)


def test_tuple_of_arrays_is_several_outputs():
    model = hls.fit(lambda x, rng: (x[:, 0], 2 * x[:, 1]), SQUARE, **OPTIONS)
    assert model([[0.5, 0.5]])[0] == pytest.approx([0.5, 1])


def test_function_that_overwrites_its_points_does_no_harm():
    def careless(x, rng):
        values = plane(x, rng)
        x[:] = 0
        return values

    model, careful = (hls.fit(each, SQUARE, **OPTIONS) for each in (careless, plane))
    assert np.array_equal(model.design.points, careful.design.points)
    assert np.array_equal(model.coefficients, careful.coefficients)


def test_seeds_are_plain_ints_that_never_repeat_and_retries_are_paid_for():
    seeds = []

    def flaky(seed, x1, x2):
        seeds.append(seed)
        return None if seed % 4 == 0 else x1

    options = OPTIONS | {"budget": 1000, "method": "hls-0"}
    model = hls.fit(hls.RunOracle(flaky, retries=2), SQUARE, **options)
    assert len(seeds) == len(set(seeds)) == model.report.runs == 1000
    assert all(type(seed) is int and 1 <= seed < 2**31 for seed in seeds)
    assert model.report.failed == sum(seed % 4 == 0 for seed in seeds)


def test_failed_run_is_retried_at_its_point_but_only_so_often():
    with hls.Study(SQUARE, oracle=hls.BatchOracle(plane, retries=2), **OPTIONS) as study:
        batch, sizes = study.ask(), []
        point = batch.points[0].copy()
        for _ in range(3):
            assert np.array_equal(batch.points[0], point)
            study.tell(batch, [np.nan, *plane(batch.points, batch.rng)[1:]])
            sizes.append(len(batch := study.ask()))
    assert sizes[:2] == [1, 1]
    assert sizes[2] > 1000


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_scattered_failures_are_counted_and_never_taken_for_zero(bad):
    def simulate(x, rng):
        return np.where(rng.random(len(x)) < 0.05, bad, plane(x, rng))

    model = hls.fit(simulate, SQUARE, **OPTIONS | {"method": "hls-0"})
    assert abs(model.report.failed - 200) < 55  # four standard deviations
    assert model.design.counts.sum() == 4000 - model.report.failed
    assert model.mean() == pytest.approx(10, abs=0.01)
    assert any("No region" in warning for warning in model.report.warnings)


@pytest.mark.parametrize(
    ("where", "rule"),
    [
        (lambda x, rng: x[:, 0] > x[:, 1], r"x1 - x2 > 0: 100%"),
        (lambda x, rng: (x[:, 1] < -0.5) & (rng.random(len(x)) < 0.4), r"x2 < -0\.[45]\d*: \d\d%"),
        (lambda x, rng: np.abs(x).max(axis=1) < 0.4, r"-0\.\d+ <= x1 <= 0\.\d+ and .* x2"),
    ],
)
def test_warning_names_the_region_where_runs_fail(where, rule):
    with pytest.warns(hls.HLSWarning, match=f"region {rule}"):
        hls.fit(failing(where), SQUARE, n_points=200, **OPTIONS)


@pytest.mark.parametrize("method", ["hls-0", "erm", "auto"])
def test_large_failing_region_does_not_stop_the_study(method):
    oracle = hls.RunOracle(lambda seed, x1, x2: x1 if x1 > 0.4 else np.nan, retries=1)
    options = {"budget": 1000, "method": method, "basis": hls.Polynomial(1), "n_points": 40}
    assert hls.fit(oracle, SQUARE, decoder="plain", rng=0, **options).report.runs == 1000


@pytest.mark.parametrize("method", ["hls-1", "auto"])
def test_points_that_always_fail_get_less_than_their_share_of_the_budget(method):
    options = OPTIONS | {"method": method, "budget": 20_000, "n_points": 60, "decoder": "plain"}
    report = hls.fit(failing(lambda x, rng: x[:, 0] > 0), SQUARE, **options).report
    assert report.runs == 20_000
    assert report.failed < 0.4 * report.runs  # half the points fail


def test_point_that_failed_in_its_pilot_and_its_retries_gets_no_more_runs():
    oracle = hls.BatchOracle(failing(lambda x, rng: x[:, 0] > 0.5), retries=1)
    model = hls.fit(oracle, SQUARE, n_points=40, pilot=3, **OPTIONS)
    assert model.report.failed == 2 * 3 * (40 - model.report.n_points) > 0


def test_warnings_point_at_the_callers_line():
    study = hls.Study(SQUARE, **OPTIONS | {"method": "hls-0"})
    simulate, batch = failing(lambda x, rng: x[:, 0] > 0.5), study.ask()
    study.tell(batch, np.ma.masked_invalid(simulate(batch.points, batch.rng)))
    for work in (study.surrogate, lambda: hls.fit(simulate, SQUARE, **OPTIONS)):
        with pytest.warns(hls.HLSWarning, match="runs failed") as caught:
            work()
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("method", ["hls-0", "hls-1", "auto"])
def test_simulator_that_always_fails_stops_the_study_early(method):
    simulate = counted(failing(lambda x, rng: True))
    with pytest.raises(hls.SimulatorError, match="not a finite number"):
        hls.fit(simulate, SQUARE, **OPTIONS | {"method": method, "budget": 100_000})
    assert simulate.runs < 11_000


def test_simulator_that_breaks_down_stops_the_study_and_its_runs_are_kept():
    state = {"runs": 0, "licences": 100}

    def simulate(seed, x1, x2):
        state["runs"] += 1
        if state["runs"] > state["licences"]:
            raise OSError("no licence")
        return x1 + seed % 7

    options = OPTIONS | {"budget": 1000, "pilot": 8}
    with pytest.raises(hls.SimulatorError, match="no licence") as caught:
        hls.fit(hls.RunOracle(simulate), SQUARE, **options)
    assert state["runs"] == 150
    state["licences"] = np.inf
    store = re.search("store='(.*)'", caught.value.__notes__[0])[1]
    model = hls.fit(hls.RunOracle(simulate), SQUARE, store=store, **options)
    assert (state["runs"], model.report.failed) == (1000, 50)


def test_ignored_seed_draws_a_warning_unless_there_is_said_to_be_no_noise():
    oracle = hls.RunOracle(lambda seed, x1, x2: x1 + np.random.default_rng(0).normal())
    options = OPTIONS | {"budget": 300}
    with pytest.warns(hls.HLSWarning, match="identical replicates"):
        hls.fit(oracle, SQUARE, **options)
    assert not hls.fit(oracle, SQUARE, noise_std=0, **options).report.warnings


def test_batch_function_that_seeds_itself_draws_a_warning():
    with pytest.warns(hls.HLSWarning, match="never used the rng"):
        hls.fit(lambda x, rng: plane(x, np.random.default_rng(0)), SQUARE, **OPTIONS)


def test_tolerance_with_a_published_method_points_to_auto():
    with pytest.raises(hls.InputError, match="'auto'"):
        hls.fit(plane, SQUARE, tolerance=0.05, **OPTIONS)
    report = hls.fit(
        plane, SQUARE, tolerance=0.05, **OPTIONS | {"method": "auto", "decoder": "plain"}
    ).report
    assert report.stop_reason == "tolerance"


def test_progress_is_shown_on_request_only(capsys):
    hls.fit(plane, SQUARE, **OPTIONS)
    assert not capsys.readouterr().err
    hls.fit(plane, SQUARE, progress=True, **OPTIONS)
    assert "4000/4000" in capsys.readouterr().err


def test_results_told_in_any_order_in_parts_and_twice_give_one_model():
    orderly, careless = (hls.Study(SQUARE, **OPTIONS) for _ in range(2))
    while batch := orderly.ask():
        values = plane(batch.points, batch.rng)
        orderly.tell(batch, values)
        assert np.array_equal(careless.ask().seeds, batch.seeds)
        for rows in np.array_split(np.random.default_rng(0).permutation(len(batch)), 7):
            careless.tell(batch.ids[rows], values[rows])
            careless.tell(batch.ids[rows], values[rows] + 1)
    assert careless.runs == 4000
    assert np.array_equal(careless.surrogate().coefficients, orderly.surrogate().coefficients)
