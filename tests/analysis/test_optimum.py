import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import hlsframework as hls

SQUARE = {"a": (0, 1), "b": (0, 1)}


@pytest.fixture(scope="module")
def shop(polynomial_fit):
    def outputs(x):
        a, b, _ = x.T
        return {"cost": (a - 0.3) ** 2 + (b - a) ** 2, "wait": 1 - a}

    return polynomial_fit(outputs, SQUARE | {"idle": (0, 1)}, noise=1e-4)


def test_draws_are_fixed_functions_that_scatter_by_the_standard_error(shop):
    x = np.array([[0.2, 0.5, 0.5], [0.201, 0.5, 0.5], [1, 0, 1]])
    draws = shop.draws(x, 4000, rng=1)
    assert draws.shape == (4000, 3, 2)
    scores = (draws - shop(x)) / shop.std(x)
    assert_allclose(scores.mean(axis=0), 0, atol=0.07)  # four standard errors
    assert_allclose(scores.std(axis=0), 1, atol=0.05)
    assert np.corrcoef(draws[:, 0, 0], draws[:, 1, 0])[0, 1] > 0.99
    assert_allclose(shop.draws(x[2], 4000, rng=1), draws[:, 2], atol=1e-12)


def test_a_fixed_input_moves_the_optimum_and_an_idle_one_is_named(shop):
    best = shop.minimize("cost", fixed={"b": 0.9})
    assert (best.point["a"], best.point["b"]) == (pytest.approx(0.6, abs=1e-3), 0.9)
    assert best.interval[0] < best.value < best.interval[1]
    assert best.value == pytest.approx(0.18, abs=1e-4)
    assert best.hardly_matter == ("idle",)
    assert "hardly matters" in str(best)
    labels = [ax.get_xlabel() for ax in shop.plot(best).axes]
    assert labels == ["a", "b (fixed)", "idle (hardly matters)"]


def test_a_bound_on_another_output_is_met_and_its_doubt_is_stated(shop):
    best = shop.minimize("cost", fixed={"idle": 0}, subject_to={"wait": (None, 0.4)})
    assert_allclose([best.point["a"], best.point["b"]], 0.6, atol=2e-3)
    assert best.feasibility == pytest.approx(0.5, abs=0.1)


def test_the_deeper_of_two_wells_is_found(polynomial_fit):
    def wells(x):
        return (x[:, 0] ** 2 - 1) ** 2 + 0.01 * x[:, 0] + (x[:, 1] - x[:, 0]) ** 2

    best = polynomial_fit(wells, {"a": (-1.2, 3), "b": (-1.2, 3)}, degree=4).minimize()
    assert_allclose(list(best.point.values()), -1.00125, atol=2e-3)
    assert best.possible_gain < 1e-5


def test_whole_numbers_and_categories_come_back_as_they_were_given(polynomial_fit):
    inputs = {"servers": range(1, 9), "policy": ["fifo", "lifo", "random"], "rate": (0, 1), "c": 7}
    model = polynomial_fit(lambda x: (x[:, 1] == 1) - (x[:, 0] - 3.4) ** 2 + x[:, 2], inputs)
    best = model.maximize()
    assert best.point == {"servers": 3, "policy": "lifo", "rate": 1.0, "c": 7}
    assert type(best.point["servers"]) is int
    assert model.maximize(fixed={"policy": "fifo"}).value == pytest.approx(0.84)
    with pytest.raises(hls.InputError, match="nearest are 2 and 3"):
        model.maximize(fixed={"servers": 2.5})
    with pytest.raises(hls.InputError, match="lifo"):
        model.maximize(fixed={"policy": "filo"})


def test_the_search_keeps_to_a_domain_even_once_its_predicate_is_lost(polynomial_fit, tmp_path):
    disc = hls.Domain(SQUARE, lambda x: np.sum(x**2, axis=1) < 1)
    model = polynomial_fit(lambda x: x.sum(axis=1), disc, degree=1)
    model.save(tmp_path / "disc.hls")
    for each, tolerance in [(model, 1e-4), (hls.load(tmp_path / "disc.hls"), 0.02)]:
        assert each.maximize().value == pytest.approx(np.sqrt(2), abs=tolerance)
        assert each.maximize(fixed={"a": 0.6}).point["b"] == pytest.approx(0.8, abs=tolerance)
    with pytest.raises(hls.InputError, match="No point of the inputs' domain"):
        model.maximize(fixed={"a": 1})


def test_shares_of_a_whole_still_sum_to_one(polynomial_fit):
    shares = hls.JointInputs(scipy.stats.dirichlet([2, 2, 2]))
    model = polynomial_fit(lambda x: (x[:, 1] - 0.3) ** 2, shares)
    best = model.minimize(fixed={"x1": 0.5})
    assert_allclose(list(best.point.values()), [0.5, 0.3, 0.2], atol=1e-3)


def test_a_search_that_ends_in_an_unbounded_tail_says_so(polynomial_fit):
    model = polynomial_fit(lambda x: x[:, 0], {"a": scipy.stats.norm()}, degree=1)
    with pytest.warns(hls.HLSWarning, match="unbounded"):
        assert model.maximize().point["a"] == pytest.approx(scipy.stats.norm.isf(1e-3), abs=1e-4)


def test_the_best_looking_of_equal_options_is_not_flattered():
    """Twelve options all have the mean 0, so the luckiest is 1.6 standard errors too good."""
    x = {"option": np.repeat(list("abcdefghijkl"), 4)}
    options = {"inputs": hls.SampledInputs(x), "basis": hls.Polynomial(11), "decoder": "plain"}
    found = []
    for y in np.random.default_rng(0).standard_normal((60, 48)):
        model = hls.fit_data(x, y, noise_std=1, **options)
        best = model.minimize()
        found.append([best.value, best.interval[1], model.interval(best.point)[1]])
    values, high, plain_high = np.transpose(found)
    assert abs(values.mean()) < 0.4  # half of the plain bias, 0.81
    assert np.mean(high >= 0) >= 0.9 > np.mean(plain_high >= 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_optimum_that_the_fit_smooths_away_is_valued_by_the_runs_near_it(sign):
    """The parabola nearest to |a| is 3/16 at 0. Ten runs there have a mean error of 0.02."""
    a = np.linspace(-1, 1, 400)
    y = sign * np.random.default_rng(0).normal(np.abs(a), 0.05)
    model = hls.fit_data({"a": a}, y, basis=hls.Polynomial(2))
    best = model.minimize() if sign > 0 else model.maximize()
    assert model(best.point) == pytest.approx(sign * 3 / 16, abs=0.02)
    assert best.value == pytest.approx(0, abs=0.08)
    assert best.interval[0] < 0 < best.interval[1]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"output": None}, "several outputs"),
        ({"output": "cots"}, "Did you mean 'cost'"),
        ({"fixed": {"idel": 0}}, "Did you mean 'idle'"),
        ({"fixed": {"a": 2}}, "outside its support"),
        ({"fixed": {"a": [0, 1]}}, "one finite number"),
        ({"fixed": [0.5]}, "must map names"),
        ({"fixed": {"a": 0, "b": 0, "idle": 0}}, "Leave at least one free"),
        ({"subject_to": {"wait": (None, -1)}}, "No inputs .* meet the bounds.*'wait' is"),
        ({"subject_to": {"wait": (1, 0)}}, "low below high"),
        ({"subject_to": {"wait": 1}}, "low below high"),
        ({"subject_to": {"a": (0, 1)}}, "no output named 'a'"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_a_bad_request_names_its_cause(shop, request_, message):
    with pytest.raises(hls.InputError, match=message):
        shop.minimize(**{"output": "cost"} | request_)
