import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("error")
LINE = {"basis": hls.Polynomial(1), "decoder": "plain"}
X = np.random.default_rng(0).uniform(0, 1, (40, 2))
Y = 1 + 2 * X[:, 0] - X[:, 1]


def mean(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2


@pytest.mark.parametrize("replicates", [1, 4])
def test_a_pilot_of_100_rows_beats_its_noise_and_covers_the_mean(replicates):
    errors, covered = [], []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = np.repeat(rng.uniform(-1, 1, (100 // replicates, 2)), replicates, axis=0)
        model = hls.fit_data(x, mean(x) + 0.2 * rng.standard_normal(100))
        fresh = rng.uniform(x.min(axis=0), x.max(axis=0), (500, 2))
        low, high = model.interval(fresh)
        errors.append(np.mean((model(fresh) - mean(fresh)) ** 2))
        covered.append((low <= mean(fresh)) & (mean(fresh) <= high))
    # Ten terms fitted to 100 runs would leave 0.2 * sqrt(10 / 100); allow twice that.
    assert np.sqrt(np.mean(errors)) < 0.13
    assert np.mean(covered) > 0.85
    assert (model.report.runs, model.report.stop_reason) == (100, "data")


def test_correlated_rows_are_fitted_under_their_own_law():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (300, 1)) + 0.05 * rng.uniform(-1, 1, (300, 3))
    model = hls.fit_data(x, mean(x) + 0.2 * rng.standard_normal(300), inputs=hls.SampledInputs(x))
    error = np.sqrt(np.mean((model(x) - mean(x)) ** 2))
    assert error < 0.1  # a quadratic leaves 0.26
    assert 0.5 < error / model.report.rmse < 2


@pytest.mark.filterwarnings("ignore:The runs take some inputs at only a few levels")
def test_a_million_rows_are_reduced_to_their_points():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 5, (10**6, 2))
    y = x @ [1, 2] + rng.standard_normal(10**6)
    with pytest.warns(hls.HLSWarning, match="only a few levels"):
        model = hls.fit_data(x, y, **LINE)
    assert (len(model.design.points), model.design.counts.sum()) == (25, 10**6)
    assert model([1, 3]) == pytest.approx(7, abs=4 * model.std([1, 3]))
    assert model.std([2, 2]) == pytest.approx(1e-3, rel=0.05)


def test_summaries_carry_all_that_their_runs_do():
    runs = 1e9 + Y[:5, None] + np.random.default_rng(1).standard_normal((5, 6))
    whole = hls.fit_data(np.repeat(X[:5], 6, axis=0), runs.ravel(), **LINE)
    parts = [runs[:, :1], runs[:, 1:3], runs[:, 3:]]
    summarised = hls.fit_data(
        np.tile(X[:5], (3, 1)),
        np.concatenate([part.mean(axis=1) for part in parts]),
        counts=np.repeat([1, 2, 3], 5),
        sample_std=np.concatenate([[np.nan] * 5, *(p.std(axis=1, ddof=1) for p in parts[1:])]),
        **LINE,
    )
    assert_array_equal(summarised.design.counts, 6)
    assert_allclose(summarised.design.means, runs.mean(axis=1), rtol=1e-15)
    # Rounding at 1e9 leaves seven digits of the spread.
    assert_allclose(summarised.design.variances, whole.design.variances, rtol=1e-5)
    assert_allclose(whole.noise_std(X[:1]) ** 2, runs.var(axis=1, ddof=1).mean(), rtol=1e-5)


def test_known_errors_weight_the_rows_at_a_point():
    model = hls.fit_data([0, 0, 1, 1], [1, 6, 2, 9], noise_std=[1, 2, 0, 3], **LINE)
    assert_allclose(model.design.means, [2, 2])
    assert_allclose(model.design.variances, [1 / (1 + 1 / 4), 0])


@pytest.mark.parametrize("noise_std", [2, np.full(40, 2), lambda x: 2 + 0 * x[:, 0]])
def test_known_noise_is_that_of_one_run(noise_std):
    model = hls.fit_data(X, Y, counts=16, noise_std=noise_std, **LINE)
    assert_allclose(model.design.variances, 4 / 16)


def test_the_domain_is_the_range_and_a_constant_column_is_a_constant():
    model = hls.fit_data(np.column_stack([X, np.full(40, 1.5)]), Y, **LINE)
    middle = (X.min(axis=0) + X.max(axis=0)) / 2
    assert model.mean() == pytest.approx(1 + middle @ [2, -1])
    assert model.report.n_terms == 3


def test_declared_inputs_are_matched_by_name_and_set_the_statistics():
    x = {"note": ["text"] * 40, "b": X[:, 1], "a": X[:, 0]}
    inputs = {"a": scipy.stats.norm(3, 2), "c": 5, "b": (0, 1)}
    model = hls.fit_data(x, {"u": Y, "v": -Y}, inputs=inputs, **LINE)
    assert model.output_names == ("u", "v")
    assert_allclose(model.mean(), [6.5, -6.5])
    assert_allclose(model.variance(), 16 + 1 / 12)


def test_a_data_frame_keeps_its_names_and_its_missing_values():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"a": X[:, 0], "b": X[:, 1], "wait": Y}).astype("Float64")
    frame.loc[0, "a"] = frame.loc[1, "wait"] = pandas.NA
    with pytest.warns(hls.HLSWarning, match="Left out 1 of 40 rows"):
        model = hls.fit_data(frame[["a", "b"]], frame["wait"], inputs=[(0, 1)] * 2, **LINE)
    assert (model.inputs.names, model.output_names) == (("a", "b"), ("wait",))
    assert model({"b": 1, "a": 0}) == pytest.approx(0, abs=1e-12)


def test_failed_rows_are_counted_and_never_fitted():
    y = np.ma.array(np.concatenate([[np.nan, np.inf, 99], Y[3:]]), mask=np.arange(40) == 2)
    with pytest.warns(hls.HLSWarning, match="3 of 40 rows for a missing or infinite result"):
        model = hls.fit_data(X, y, **LINE)
    assert (model.report.runs, model.report.failed) == (40, 3)
    assert_allclose(model(X[3:]), Y[3:])


def test_a_projector_constrains_the_fit():
    model = hls.fit_data(X, Y, projector=hls.Shape(increasing=["x2"]), **LINE)
    assert model.gradient(X)[:, 1].min() > -1e-6


def test_five_points_cannot_pass_for_enough_by_their_replicates():
    x = np.repeat(np.linspace(0, 1, 5), 100)
    y = x + np.random.default_rng(0).standard_normal(500)
    with pytest.warns(hls.HLSWarning, match="underdetermined"):
        hls.fit_data(x, y, basis=hls.Polynomial(5), decoder="plain")
    assert hls.fit_data(x, y, decoder="plain").report.n_terms <= 5


def test_doubtful_data_draw_a_warning():
    with pytest.warns(hls.HLSWarning, match="'id' was taken for an input"):
        hls.fit_data({"id": 7 * np.arange(40), "a": X[:, 0]}, Y, **LINE)
    with pytest.warns(hls.HLSWarning, match="8 runs and no replicates"):
        hls.fit_data(X[:8], Y[:8], **LINE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y[1:]}, "x has 40 rows and y has 39"),
        ({"x": [], "y": []}, "one row for each run"),
        ({"x": X[:1], "y": Y[:1]}, "at least two"),
        ({"y": Y * np.nan}, "nothing to fit"),
        ({"y": Y * 1j}, "real numbers"),
        ({"x": {"a": X[:, 0], "kind": [1.5] * 39 + ["red"]}}, "'kind' .* 'red' among numbers"),
        ({"x": {"a": X[:, 0], "b": X[1:, 1]}}, "columns of the same length"),
        ({"x": {"alpha": X[:, 0]}, "inputs": {"alfa": (0, 1)}}, "Rename 'alpha'"),
        ({"inputs": [(0, 1)]}, "each must be a row of 1 values"),
        ({"x": [0, 2, 3], "y": Y[:3], "inputs": [(0, 1)]}, "'x1'.* in 2 rows. The first is row 1"),
        ({"y": np.zeros((40, 1001))}, "1,001 outputs, and the limit is 1,000"),
        ({"failure_codes": ["none"]}, "list of numbers"),
        ({"counts": 4}, "needs the runs' standard deviations"),
        ({"sample_std": 1}, "goes with counts"),
        ({"counts": 2.5, "sample_std": 1}, "whole numbers"),
        ({"counts": 2, "sample_std": Y - 1}, "sample_std is missing, infinite or negative"),
        ({"noise_std": [1, 2]}, "one for each of the 40 rows"),
    ],
)
def test_unusable_data_are_refused_with_the_cause(change, message):
    with pytest.raises(hls.InputError, match=message):
        hls.fit_data(**{"x": X, "y": Y} | change)
