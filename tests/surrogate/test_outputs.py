"""One output of several, bounds, optional outputs, and outputs of extreme size."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hlsframework as hls

INPUTS = {"a": (0, 1), "b": (0, 1)}
POINTS = np.random.default_rng(0).random((50, 2))
CHEAP = {"basis": hls.Polynomial(2), "decoder": "plain", "rng": 0}


def simulate(x, rng):
    """`late` is defined where a > 0.3, in half of the runs there."""
    a, b = x.T
    noise = 0.1 * rng.standard_normal((2, len(x)))
    late = np.where((a > 0.3) & (rng.random(len(x)) < 0.5), a + 2 * b + noise[0], np.nan)
    return {"p": np.clip(1.6 * a - 0.3 + noise[1], 0, 1), "late": late}


DECLARED = {"p": hls.Output(lower=0, upper=1), "late": hls.Output(optional=True)}


@pytest.fixture(scope="module", params=["auto", "hls-1"])
def model(request):
    return hls.fit(simulate, INPUTS, budget=2000, outputs=DECLARED, method=request.param, **CHEAP)


def test_an_output_is_a_surrogate_of_its_own(model, tmp_path):
    model["late"].save(tmp_path / "late.hls")
    late = hls.load(tmp_path / "late.hls")
    assert_allclose(late.interval(POINTS), np.array(model.interval(POINTS))[..., 1])
    assert (late.output_names, late.report.rmse) == (("late",), model.report.rmse[1])
    assert late.design.points[:, 0].min() > 0.3
    level = np.linspace([0.4, 0.6], [1, 0.3], 7)  # where the mean is 1.6
    assert late.probability(level, above=1.6).mean() == pytest.approx(0.5, abs=0.15)
    low, high = late.probability_interval([0.6, 0.5], above=1.6)
    assert low < 0.5 < high
    with pytest.raises(hls.InputError, match="Choose from: late, p"):
        model["q"]
    with pytest.raises(TypeError, match="not iterable"):
        list(model)


def test_declared_bounds_reach_predictions_and_intervals(model):
    low, high = model["p"].interval([[0, 0.5], [1, 0.5]])
    assert (low.min(), high.max()) == (0, 1)
    assert_array_equal(model["p"]([[0, 0.5], [1, 0.5]]), [0, 1])


def test_an_optional_output_is_the_mean_where_it_is_defined(model, tmp_path):
    inside = POINTS[POINTS[:, 0] > 0.4]
    assert_allclose(model["late"](inside), inside @ [1, 2], atol=0.06)
    share = model["late"].design.counts.sum() / model.design.counts.sum()
    assert model.report.defined == (1, share)
    assert f"where it is defined: in {100 * share:.3g}% of the runs" in str(model.report)
    model.save(tmp_path / "both.hls")
    check = hls.load(tmp_path / "both.hls").validate()
    assert_array_equal(np.isnan(check.scores), np.isnan(model.design.means))
    assert check.rmse[1] == pytest.approx(model["late"].validate().rmse)
    assert check.coverage.min() > 0.8
    dots = model.plot("residuals", output="late").axes[0].collections[0].get_offsets()
    assert len(dots) == model["late"].report.n_points < model.report.n_points


@pytest.mark.parametrize("defined", [0, 2])
def test_an_output_that_is_hardly_ever_defined_costs_the_others_nothing(defined, tmp_path):
    y = {"rare": np.where(np.arange(50) < defined, 1.0, np.nan), "sum": POINTS.sum(axis=1)}
    outputs = {"rare": hls.Output(optional=True)}
    with pytest.warns(hls.HLSWarning, match="rare"):
        model = hls.fit_data(
            POINTS, y, inputs=INPUTS, outputs=outputs, basis=hls.Polynomial(1), decoder="plain"
        )
    model.save(tmp_path / "m.hls")
    model = hls.load(tmp_path / "m.hls")
    assert_allclose(model([0.2, 0.3]), [np.nan, 0.5])
    assert_allclose(model.mean(), [np.nan, 1])
    assert not model["sum"].report.warnings
    with pytest.raises(hls.InputError, match="too few runs defined it"):
        model["rare"]


def of_size(size, **options):
    def sized(x, rng):
        return size * (1 + x[:, 0] + x[:, 0] * x[:, 1] + 0.1 * rng.standard_normal(len(x)))

    return hls.fit(sized, INPUTS, **({"budget": 500, "method": "hls-0"} | CHEAP | options))


def answers(model, size):
    check, best = model.validate(), model.maximize(subject_to={"y": (None, 2.5 * size)})
    sized = [
        *(each([0.3, 0.6]) for each in (model, model.std, model.noise_std)),
        *(*model.interval([0.3, 0.6]), *model.mean_interval(), *model.gradient([0.3, 0.6])),
        *(model.report.rmse, check.rmse, check.noise_rmse, model.design.means[0], best.value),
    ]
    chance = model.probability([0.5, 0.5], above=1.75 * size)
    return [*np.divide(sized, size), *model.sobol().total, check.coverage, chance]


@cache
def answers_for_size_1():
    return answers(of_size(1.0), 1.0)


@pytest.mark.parametrize("size", [1e-160, 1e160])
def test_outputs_of_extreme_size_are_as_for_size_1(size, tmp_path):
    of_size(size).save(tmp_path / "m.hls")
    model = hls.load(tmp_path / "m.hls")
    assert_allclose(answers(model, size), answers_for_size_1(), rtol=1e-3)
    exec(model.export("python"), source := {})
    assert source["predict"]([0.3, 0.6]) / model([0.3, 0.6]) == pytest.approx(1)


@pytest.mark.parametrize("size", [1e-160, 1e160])
def test_what_the_user_gives_is_in_the_users_units(size):
    def fitted(size):
        given = {"noise_std": 0.1 * size, "tolerance": 0.01 * size, "budget": 20_000}
        bounds = {"projector": {"name": "shape", "upper": 2.9 * size}}
        declared = {"y": hls.Output(lower=1.1 * size)}
        return of_size(size, method="auto", outputs=declared, **given, **bounds)

    model, plain = fitted(size), fitted(1.0)
    assert model.report.stop_reason == "tolerance"
    assert model.report.runs == pytest.approx(plain.report.runs, rel=0.1)
    assert_allclose(model([[0, 0], [0.5, 0.5], [1, 1]]) / size, [1.1, 1.75, 2.9], atol=0.03)


def test_memory_grows_only_in_proportion_to_the_outputs():
    def peak(count):
        def many(x, rng):
            return x[:, :1] + rng.standard_normal((len(x), count))

        tracemalloc.start()
        hls.fit(many, INPUTS, budget=400, n_points=200, method="hls-1", noise_std=1, **CHEAP)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(1)  # imports and caches
    assert peak(24) < 4.5 * peak(6)
