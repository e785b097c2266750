import copyreg
import pickle

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

import hlsframework as hls

estimator_checks = pytest.importorskip("sklearn.utils.estimator_checks")
clone = pytest.importorskip("sklearn").clone
HLSRegressor = pytest.importorskip("hlsframework.sklearn").HLSRegressor
LINE = {"basis": hls.Polynomial(1), "decoder": "plain"}
X = np.random.default_rng(0).uniform(0, 1, (100, 2))
NOISE = np.random.default_rng(1).standard_normal(100)


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_the_regressor_passes_the_checks_of_scikit_learn():
    estimator_checks.check_estimator(HLSRegressor(**LINE), on_skip=None)


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
@pytest.mark.parametrize(
    "check", ["check_fit_idempotent", "check_estimators_pickle", "check_fit2d_1feature"]
)
def test_the_default_regressor_passes_the_checks_that_depend_on_its_components(check):
    # All of the checks would take minutes, and most are of arguments alone.
    getattr(estimator_checks, check)("HLSRegressor", HLSRegressor())


def test_the_regressor_gives_the_model_and_the_errors_of_fit_data():
    pandas = pytest.importorskip("pandas")
    rng = np.random.default_rng(0)
    x = pandas.DataFrame(rng.uniform(0, 1, (50, 2)), columns=["b", "a"])
    y = x["a"] + rng.standard_normal(50)
    options = {"inputs": {"a": (0, 1), "b": (0, 2)}, "basis": hls.Polynomial(2), "decoder": "plain"}
    model = hls.fit_data(x, y, **options)
    predicted = HLSRegressor(**options).fit(x, y).predict(x, return_std=True)
    assert_array_equal(predicted, [model(x), model.std(x)])


def test_weights_give_weighted_least_squares_and_its_errors():
    weights = np.geomspace(0.01, 100, 100)
    y = X[:, 0] + NOISE / np.sqrt(weights)
    mean, std = HLSRegressor(**LINE).fit(X, y, sample_weight=weights).predict(X, return_std=True)
    design = np.column_stack([np.ones(100), X])
    inverse = np.linalg.inv(design.T * weights @ design)
    assert_allclose(mean, design @ inverse @ (design.T * weights @ y), atol=1e-9)
    # The noise of unit weight is 1, and 97 degrees of freedom find it to about 7%.
    assert_allclose(std, np.sqrt(np.diag(design @ inverse @ design.T)), rtol=0.3)


def test_the_default_regressor_all_but_ignores_rows_of_little_weight():
    wild = np.arange(100) % 5 == 0
    y = np.sin(3 * X[:, 0]) + np.where(wild, 30, 0.03) * NOISE
    regressor = HLSRegressor().fit(X, y, sample_weight=np.where(wild, 1e-6, 1))
    assert np.std(regressor.predict(X) - np.sin(3 * X[:, 0])) < 0.03


def test_data_frames_keep_their_labels_and_names():
    pandas = pytest.importorskip("pandas")
    x = pandas.DataFrame({"a": X[:, 0], "policy": ["fifo", "lifo"] * 50, "fast": X[:, 1] > 0.5})
    y = pandas.DataFrame({"wait": x["a"] + (x["policy"] == "lifo"), "cost": 2.0 * x["fast"]})
    regressor = HLSRegressor(**LINE).fit(x, y)
    assert regressor.surrogate_.output_names == ("wait", "cost")
    assert regressor.surrogate_.inputs.marginals[2].labels == (False, True)
    assert_allclose(regressor.predict(x), y, atol=1e-9)
    assert_allclose(HLSRegressor(**LINE).fit(x.to_numpy(), y).predict(x.to_numpy()), y, atol=1e-9)
    with pytest.raises(hls.InputError, match="'fifo', 'lifo'"):
        regressor.predict(x.assign(policy="random"))
    with pytest.raises(hls.InputError, match="different orders"):
        regressor.fit(x, y[::-1])


@pytest.mark.parametrize("copy", [clone, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_keeps_the_parameters_of_a_normal_law(copy, monkeypatch):
    # An earlier copy in this process may have protected the law already.
    monkeypatch.delitem(copyreg.dispatch_table, scipy.stats.Normal, raising=False)
    regressor = HLSRegressor(inputs=[scipy.stats.Normal(mu=100, sigma=5)])
    assert copy(regressor).inputs[0].mean() == 100
