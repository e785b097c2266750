import pickle
import tracemalloc

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore:.*identical replicates")
INPUTS = {"a": (-1, 1), "c": 1.5, "b": (0, 5)}
POINTS = np.array([[0.3, 1.5, 2.0], [-0.5, 1.5, 4.0], [1.0, 1.5, 0.0]])


def truth(x, rng=None):
    return x[:, 0] ** 2 * x[:, 2] + x[:, 1]


def fit(simulate, inputs=INPUTS, degree=3, **options):
    defaults = {"budget": 1000, "method": "hls-0", "basis": hls.Polynomial(degree), "rng": 0}
    return hls.fit(simulate, inputs, **defaults | options)


@pytest.fixture(scope="module")
def model():
    return fit(truth)


@pytest.mark.parametrize(
    "points",
    [
        POINTS.tolist(),
        {"b": POINTS[:, 2], "a": POINTS[:, 0], "c": 1.5},
        pd.DataFrame({"id": list("xyz"), "b": POINTS[:, 2], "a": POINTS[:, 0]}),
        pd.DataFrame(POINTS),
        np.rec.fromarrays(POINTS.T[::-1], names="b,c,a"),
    ],
)
def test_points_may_be_rows_or_columns_by_name(model, points):
    assert_allclose(model(points), truth(POINTS), atol=1e-12)


@pytest.mark.parametrize("point", [POINTS[0], {"b": 2, "a": 0.3}, pd.Series({"b": 2, "a": 0.3})])
def test_a_single_point_drops_the_first_axis(model, point):
    assert isinstance(model(point), float)
    assert model(point) == pytest.approx(1.68)
    assert_allclose(model.gradient(point), [1.2, 0, 0.09], atol=1e-12)


def test_a_flat_array_is_many_points_of_a_lone_input():
    line = fit(lambda x, rng: 2 * x[:, 0], [(0, 1)], degree=1)
    assert_allclose(line([0.1, 0.2]), [0.2, 0.4])
    assert line(0.5) == pytest.approx(1)


def test_no_points_give_no_predictions(model):
    assert model([]).shape == model.std([]).shape == model.noise_std([]).shape == (0,)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((3, 5)), "Transpose"),
        ([1, 2], "row of 3 values"),
        ({"a": 0, "B": 1}, "no input 'b'. Rename 'B'"),
        ({"a": [0, 1], "b": [1, 2, 3]}, "same length"),
        ({"a": ["x"], "b": [1]}, "'a' must be real numbers"),
        ([[0, 1.5, 1], [0, 1.5]], "equal length"),
        ([[0, 1.5, 1], [0, 1.5, np.nan]], "'b' is nan in row 1"),
        (np.ma.masked_equal(POINTS, 4.0), "'b' is nan in row 1"),
        (POINTS + 1j, "real numbers"),
    ],
)
def test_bad_points_are_refused_with_the_cause(model, points, message):
    with pytest.raises(hls.InputError, match=message):
        model(points)


@pytest.mark.parametrize("level", [0, 1, 95, "high", np.nan])
def test_a_level_must_be_a_probability(model, level):
    with pytest.raises(hls.InputError, match="between 0 and 1"):
        model.interval(POINTS, level)


def test_outside_the_support_the_fit_is_extrapolated_with_a_warning(model):
    with pytest.warns(hls.HLSWarning, match="1 of 2 points .* row 1, where 'b' is 7") as caught:
        values = model([[0, 1.5, 1], [1, 1.5, 7]])
    assert_allclose(values, [1.5, 8.5])
    assert caught[0].filename == __file__


def test_several_outputs_add_a_last_axis():
    both = fit(lambda x, rng: np.column_stack([truth(x), -x[:, 2]]))
    assert_allclose(both(POINTS), np.column_stack([truth(POINTS), -POINTS[:, 2]]), atol=1e-12)
    assert_allclose(both.gradient(POINTS)[..., 1], [[0, 0, -1]] * 3, atol=1e-12)
    assert both.std(POINTS).shape == both.noise_std(POINTS).shape == (3, 2)
    assert both.interval(POINTS[0])[0].shape == (2,)


def test_the_gradient_passes_through_an_input_transform():
    logs = fit(lambda x, rng: np.log(x[:, 0]) ** 2, [stats.lognorm(1)])
    x = np.array([0.2, 1.5, 9.0])
    assert_allclose(logs.gradient(x)[:, 0], 2 * np.log(x) / x)


def test_finite_differences_stay_within_the_support():
    def power(x):
        return np.where((x[:, 0] >= 0) & (x[:, 0] <= 1), x[:, 0] ** 3, np.nan)

    own = fit(
        lambda x, rng: 2 * power(x), [(0, 1)], basis={"name": "functions", "functions": power}
    )
    assert_allclose(own.gradient([0, 0.5, 1])[:, 0], [0, 1.5, 6], atol=1e-4)


def test_intervals_cover_at_their_level_and_noise_is_told_apart_from_error():
    def noisy(x, rng):
        return truth(x) + 2 * rng.standard_normal(len(x))

    models = [fit(noisy, rng=seed) for seed in range(40)]
    low, high = np.stack([each.interval(POINTS, 0.8) for each in models], axis=1)
    # 120 nearly independent trials: three standard errors are 0.11.
    assert np.mean((low < truth(POINTS)) & (truth(POINTS) < high)) == pytest.approx(0.8, abs=0.11)
    assert np.mean([each.noise_std(POINTS) for each in models]) == pytest.approx(2, rel=0.03)


def test_bounds_hold_exactly_and_the_gradient_agrees_with_them():
    @attrs.frozen
    class Clip:
        def project(self, context):
            return hls.contracts.Projection(context.coefficients, lower=0.0, upper=0.5)

    clipped = fit(
        lambda x, rng: x[:, 0] + rng.normal(0, 0.1, len(x)), [(-1, 1)], 1, projector=Clip()
    )
    x = np.linspace(-1, 1, 101)
    low, high = clipped.interval(x)
    assert (low.min(), high.max()) == (0, 0.5)
    assert ((low <= clipped(x)) & (clipped(x) <= high) & (low < high)).all()
    assert_allclose(clipped.gradient([-0.5, 0.25, 0.9])[:, 0], [0, 1, 0], atol=0.03)


def test_a_surrogate_is_immutable_also_after_pickling(model):
    model.mean()
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(copy(POINTS), model(POINTS))
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        copy.report = None
    for array in (copy.coefficients, copy.design.points, copy.design.counts):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize("method", ["__call__", "gradient", "std"])
def test_memory_is_flat_in_the_number_of_points(method):
    wide = fit(truth, degree=14)
    points = wide.inputs.sample(200_000, np.random.default_rng(0), draws="independent")
    tracemalloc.start()
    getattr(wide, method)(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(points) * len(wide.coefficients) / 2
