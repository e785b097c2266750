import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hlsframework as hls

estimator_checks = pytest.importorskip("sklearn.utils.estimator_checks")
HLSRegressor = pytest.importorskip("hlsframework.sklearn").HLSRegressor


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_the_regressor_passes_the_checks_of_scikit_learn():
    # The default components would take minutes over the checks' many fits.
    regressor = HLSRegressor(basis=hls.Polynomial(1), decoder="plain")
    estimator_checks.check_estimator(regressor, on_skip=None)


def test_the_regressor_gives_the_model_and_the_errors_of_fit_data():
    pandas = pytest.importorskip("pandas")
    rng = np.random.default_rng(0)
    x = pandas.DataFrame(rng.uniform(0, 1, (50, 2)), columns=["b", "a"])
    y = x["a"] + rng.standard_normal(50)
    options = {"inputs": {"a": (0, 1), "b": (0, 2)}, "basis": hls.Polynomial(2), "decoder": "plain"}
    model = hls.fit_data(x, y, **options)
    predicted = HLSRegressor(**options).fit(x, y).predict(x, return_std=True)
    assert_array_equal(predicted, [model(x), model.std(x)])
