from pathlib import Path

import numpy as np

import hlsframework as hls
from hlsframework.cli.study_file import read_study
from hlsframework.problems import spread

# T, K, sigma1, sigma2, rho, and the price by an independent calculation.
PRICES = np.array(
    [
        [0.5793, 37.0142, 0.4909, 0.3478, -0.1828, 8.2303127],
        [0.3875, 15.8110, 0.2050, 0.0580, 0.2806, 1.3053001],
        [0.1356, 44.1679, 0.2557, 0.4811, 0.8352, 0.0000000],
        [0.8352, 2.9932, 0.0338, 0.1757, -0.7376, 7.6795314],
        [0.8770, 43.0453, 0.1458, 0.2413, -0.9794, 2.1687247],
        [0.0937, 9.5862, 0.4239, 0.4144, 0.5768, 2.3873345],
        [0.3378, 25.7360, 0.0998, 0.1246, 0.0067, 0.0233766],
    ]
)


def test_the_exact_price_agrees_with_reference_prices():
    np.testing.assert_allclose(spread.mean(PRICES[:, :5]), PRICES[:, 5], rtol=0, atol=1e-5)


def test_the_example_study_has_a_tenth_of_the_error_of_polynomials_on_independent_draws():
    model = hls.fit(**read_study(Path(__file__).parents[2] / "docs/examples/spread.toml"))
    assert spread.error(model) < 0.0047
    assert model.report.runs + model.report.evaluations <= 500_000
    assert model(spread.test_points()).min() >= 0
