"""A call on the spread of two Black-Scholes assets, as a function of five inputs."""

import numpy as np
import scipy

from hlsframework._arrays import Floats, row_blocks
from hlsframework.problems.problem import Problem

_RATE, _FIRST, _SECOND = 0.03, 100.0, 96.0


def spread_payoff(x: Floats, z: Floats) -> Floats:
    """The discounted payoff at rows (T, K, sigma1, sigma2, rho), given two standard normals."""
    maturity, strike, sigma1, sigma2, rho = x.T
    root = np.sqrt(maturity)
    mixed = rho * z[:, 0] + np.sqrt(1 - rho**2) * z[:, 1]
    first = _FIRST * np.exp(sigma1 * root * (z[:, 0] - sigma1 * root / 2))
    second = _SECOND * np.exp(sigma2 * root * (mixed - sigma2 * root / 2))
    return np.maximum(first - second - strike * np.exp(-_RATE * maturity), 0)


def _simulate(x: Floats, rng: np.random.Generator) -> Floats:
    return spread_payoff(x, rng.standard_normal((len(x), 2)))


def _price(x: Floats) -> Floats:
    """Black's formula for the first asset given the second's normal variable, integrated."""
    z = np.linspace(-8, 8, 1601)
    weights = np.exp(-(z**2) / 2)
    prices = np.empty(len(x))
    for rows in row_blocks(len(x), len(z)):
        maturity, strike, sigma1, sigma2, rho = x[rows].T[..., None]
        shared, own = rho * sigma1 * np.sqrt(maturity), sigma2 * np.sqrt(maturity)
        forward = _FIRST * np.exp(shared * (z - shared / 2))
        level = _SECOND * np.exp(own * (z - own / 2)) + strike * np.exp(-_RATE * maturity)
        spread = np.maximum(sigma1 * np.sqrt(maturity * (1 - rho**2)), 1e-12)
        d = np.log(forward / level) / spread + spread / 2
        black = forward * scipy.special.ndtr(d) - level * scipy.special.ndtr(d - spread)
        prices[rows] = black @ weights / weights.sum()
    return prices


spread = Problem(
    simulate=_simulate,
    mean=_price,
    inputs={"T": (0, 1), "K": (0, 50), "sigma1": (0, 0.5), "sigma2": (0, 0.5), "rho": (-1, 1)},
    budget=500_000,
)
