from itertools import product

import numpy as np
import pytest
import scipy
from numpy.testing import assert_array_equal

import hlsframework as hls
from hlsframework.inputs.law import as_inputs
from hlsframework.runs.failures.codes import suspected_codes
from hlsframework.runs.row_warnings import copied_rows, correlated_columns, outputs_among_inputs
from hlsframework.tables.run_inputs import from_arrays

pytestmark = pytest.mark.filterwarnings("error")
LINE = {"basis": hls.Polynomial(1), "decoder": "plain"}
X = np.random.default_rng(0).uniform(0, 1, (200, 2))
Y = 1 + 0.1 * np.random.default_rng(1).standard_normal(200)


@pytest.mark.parametrize("inputs", [None, [scipy.stats.norm()] * 2])
def test_correlated_columns_are_named_and_the_mend_gives_their_variance(inputs):
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 300)
    with pytest.warns(hls.HLSWarning, match=r"'x1' and 'x2' \(0\.[78].*SampledInputs"):
        hls.fit_data(x, x.sum(axis=1), inputs=inputs, **LINE)
    model = hls.fit_data(x, x.sum(axis=1), inputs=hls.SampledInputs(x), **LINE)
    assert model.variance() == pytest.approx(x.sum(axis=1).var(), rel=0.01)


def test_sound_designs_draw_no_warning():
    rng = np.random.default_rng(0)
    sweeps = [
        np.array(list(product(range(k), repeat=d)), float) for k, d in [(2, 4), (3, 3), (5, 6)]
    ]
    drawn = [rng.standard_cauchy((n, d)) for n, d in product([10, 30, 300], [2, 5, 40])]
    mixed = [np.c_[rng.integers(0, 3, (n, 2)), rng.random((n, 3))] for n in [20, 50, 500] * 10]
    for points in sweeps + drawn + mixed:
        law = as_inputs([(0, 1)] * points.shape[1])
        assert correlated_columns(law, points) is None
        assert outputs_among_inputs(law, points) == []
        for values in (rng.random(20 * len(points)) < 0.5, np.tile(points[:, 0], 20)):
            assert copied_rows(np.tile(points, (20, 1)), values[:, None] * 1.0) is None


def test_a_run_that_is_listed_for_each_agent_draws_a_warning():
    x = np.repeat(X[:10], 4, axis=0)
    with pytest.warns(hls.HLSWarning, match="120 rows are copies of 40"):
        hls.fit_data(np.repeat(x, 3, axis=0), np.repeat(Y[:40], 3), **LINE)


@pytest.mark.parametrize(
    "code", [-9999, -999.25, 99999, 1e30, np.float32(-1e30), 9.96921e36, -32768]
)
def test_a_failure_code_is_found_and_can_be_declared(code):
    y = np.where(np.isin(np.arange(200), [3, 50, 70]), code, Y)
    assert_array_equal(np.flatnonzero(suspected_codes(y)), [3, 50, 70])
    with pytest.warns(hls.HLSWarning, match="Left out 3 of 200"):
        model = hls.fit_data(X, y, failure_codes=[float(str(code))], **LINE)
    assert (model.report.failed, model.mean()) == (3, pytest.approx(1, abs=0.03))


def test_the_warning_names_the_rows_or_lines(fit_lines):
    y = np.where(np.arange(200) == 7, -9999, Y)
    with (
        pytest.warns(hls.HLSWarning, match="A few runs carry the mean"),
        pytest.warns(hls.HLSWarning, match=r"-9999 in 1 row.*row 7 .*failure_codes=\[-9999\]"),
    ):
        hls.fit_data(X, y, **LINE)
    lines = ["a,y", *(f"{a},{result}" for a, result in zip(X[:, 0], y, strict=True))]
    assert any("line 9 of t.csv" in w for w in fit_lines(lines, "--target=y")[0].report.warnings)
    model, _ = fit_lines(lines, "--target", "y", "--failure-code", "-9999")
    assert (model.report.failed, model.mean()) == (1, pytest.approx(1, abs=0.03))


def test_honest_tails_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    for n in [10, 200, 5000] * 20:
        rare = rng.random(n) < 0.02
        for y in (
            rng.standard_cauchy(n),
            rng.lognormal(0, 8, n),
            np.floor(rng.pareto(0.7, n)),
            rng.standard_normal(n) + 1000 * rare,
            1e6 * rare,
            np.minimum(rng.exponential(500, n + 20), 999),
            rng.integers(-999, 1000, n) * 1.0,
        ):
            assert not suspected_codes(y).any()


@pytest.mark.parametrize("inputs", [None, {"a": (0, 1)}])
def test_shared_seeds_are_numbered_and_are_no_input(inputs):
    x = {"Random Seed": np.tile([71, 5, 23], 20), "a": np.repeat(X[:20, 0], 3)}
    assert_array_equal(from_arrays(x, inputs).blocks, np.tile([0, 1, 2], 20))
    with pytest.warns(hls.HLSWarning, match="'Random Seed' holds 3 seeds"):
        assert hls.fit_data(x, Y[:60], inputs=inputs, **LINE).inputs.names == ("a",)


def test_seeds_that_are_not_shared_or_are_declared_make_no_blocks():
    a = np.repeat(X[:20, 0], 3)
    assert from_arrays({"seed": 7 * np.arange(60), "a": a}, None).blocks is None
    assert from_arrays({"seed": [1, 2] * 30, "a": a}, {"seed": (1, 2), "a": (0, 1)}).blocks is None


def test_the_command_finds_shared_seeds(fit_lines):
    rows = [f"{k % 3},{X[k // 3, 0]},{Y[k]}" for k in range(60)]
    model, _ = fit_lines(["seed,a,y", *rows], "--target", "y")
    assert model.inputs.names == ("a",)
    assert any("3 seeds" in warning for warning in model.report.warnings)


def test_pandas_rows_in_another_order_are_refused_and_the_mend_works():
    pandas = pytest.importorskip("pandas")
    x = pandas.DataFrame(X, columns=["a", "b"])
    y = x["a"].sample(frac=1, random_state=0)
    for given in [(x, y), ({"a": y, "b": x["b"]}, Y)]:
        with pytest.raises(hls.InputError, match="different orders"):
            hls.fit_data(*given)
    assert hls.fit_data(x, y.sort_index(), **LINE)([0.3, 0.5]) == pytest.approx(0.3)
