import numpy as np
import pytest

import hlsframework as hls
from hlsframework.inputs.law import as_inputs


@pytest.fixture(scope="session")
def polynomial_fit():
    """A quick fit of ``mean(x)``, or of a dict of outputs, under normal noise of a known size."""

    def fit(mean, inputs, *, noise=0.0, runs=400, degree=2):
        rng = np.random.default_rng(0)
        x = as_inputs(inputs).sample(runs, rng)
        means = mean(x) if isinstance(mean(x), dict) else {"y": mean(x)}
        y = {name: rng.normal(column, noise) for name, column in means.items()}
        basis = hls.Polynomial(degree)
        return hls.fit_data(x, y, inputs=inputs, noise_std=noise, basis=basis, decoder="plain")

    return fit
