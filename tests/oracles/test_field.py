import pickle

import numpy as np
import pytest
from scipy import stats

import hlsframework as hls


def total(x, z):
    return x[:, 0] + z.sum(axis=1)


def dice(count, rng):
    return rng.integers(1, 7, count)


@pytest.mark.parametrize(
    ("latent", "means"),
    [
        (None, [0, 0]),
        (stats.Normal(mu=10, sigma=2), [10, 10]),
        ([stats.expon(), (2, 4), stats.poisson(5)], [1, 3, 5]),
        (stats.dirichlet([1, 1, 2]), [0.25, 0.25, 0.5]),
        (dice, [3.5]),
    ],
)
def test_latent_variables_follow_their_law_also_in_a_copy(latent, means):
    oracle = pickle.loads(pickle.dumps(hls.FieldOracle(total, latent=latent)))
    z = oracle.draw_latent(40_000, np.random.default_rng(0))
    assert oracle.n_latent == len(means)
    np.testing.assert_allclose(z.mean(axis=0), means, atol=0.05)  # four standard errors
    model = hls.fit(oracle, [(0, 1)], budget=20_000, method="hls-0", basis=hls.Polynomial(1), rng=0)
    assert model([[0.5]])[0] == pytest.approx(0.5 + sum(means), abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"g": lambda x: x}, r"g\(x, z\)"),
        ({"n_latent": 0}, "n_latent"),
        ({"latent": 3}, "not a law"),
        ({"latent": lambda k, rng: np.zeros(1)}, "one row per draw"),
        ({"latent": lambda rng: 0}, r"latent\(k, rng\)"),
        ({"timeout": -1}, "timeout"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(hls.InputError, match=message):
        hls.FieldOracle(**{"g": total} | options)
