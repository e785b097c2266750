"""Monte Carlo pricers with known prices and hedges, as fields g(x, z) with pathwise gradients."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from hlsframework.problems import spread, spread_payoff

STRIKE, STEPS = 100.0, 16
MARKET = {"spot": (50, 150), "volatility": (0.05, 0.6), "maturity": (0.1, 2)}


@attrs.frozen
class Option:
    """`payoff` and `pathwise` take x and standard normal z, and `price` takes x."""

    inputs: dict
    n_latent: int
    payoff: Callable
    price: Callable
    pathwise: Callable | None = None

    def with_gradients(self, x, z):
        return self.payoff(x, z), self.pathwise(x, z)

    def simulate(self, x, rng):
        return self.payoff(x, rng.standard_normal((len(x), self.n_latent)))

    def simulate_with_gradients(self, x, rng):
        return self.with_gradients(x, rng.standard_normal((len(x), self.n_latent)))

    def hedges(self, x):
        """The price's gradient, by central differences."""
        steps = 1e-5 * np.diag([high - low for low, high in self.inputs.values()])
        return np.column_stack(
            [(self.price(x + h) - self.price(x - h)) / (2 * h.sum()) for h in steps]
        )


def _terminal(x, z):
    width = x[:, 1] * np.sqrt(x[:, 2])
    return x[:, 0] * np.exp(width * (z[:, 0] - width / 2))


def _black(forward, width):
    d = np.log(forward / STRIKE) / width + width / 2
    return forward * ndtr(d) - STRIKE * ndtr(d - width)


def _call_payoff(x, z):
    return np.maximum(_terminal(x, z) - STRIKE, 0)


def _call_price(x):
    return _black(x[:, 0], x[:, 1] * np.sqrt(x[:, 2]))


def _call_pathwise(x, z):
    spot, volatility, maturity = x.T
    end, root = _terminal(x, z), np.sqrt(maturity)
    by_width = z[:, 0] - volatility * root
    logs = np.column_stack([1 / spot, by_width * root, by_width * volatility / (2 * root)])
    return (end * (end > STRIKE))[:, None] * logs


def _digital_payoff(x, z):
    end = _terminal(x, z)
    return end * (end > STRIKE)


def _digital_price(x):
    width = x[:, 1] * np.sqrt(x[:, 2])
    return x[:, 0] * ndtr(np.log(x[:, 0] / STRIKE) / width + width / 2)


def _asian_payoff(x, z):
    step = (x[:, 1] * np.sqrt(x[:, 2] / z.shape[1]))[:, None]
    logs = np.cumsum(step * (z - step / 2), axis=1)
    return np.maximum(x[:, 0] * np.exp(logs.mean(axis=1)) - STRIKE, 0)


def _asian_price(x):
    """The geometric average of a lognormal path is lognormal."""
    variance, n = x[:, 1] ** 2 * x[:, 2], STEPS
    own = variance * (n + 1) * (2 * n + 1) / (6 * n**2)
    return _black(x[:, 0] * np.exp(own / 2 - variance * (n + 1) / (4 * n)), np.sqrt(own))


def _scattered_payoff(x, z):
    """A call whose normal variable is the far digits of a sum, which no net of z can balance."""
    return _call_payoff(x, ndtri(1000 * z.sum(axis=1, keepdims=True) % 1))


def _basket_gain(x, z):
    return x.mean(axis=1) + 12 * z[:, 0] - STRIKE


def _basket_price(x):
    d = (x.mean(axis=1) - STRIKE) / 12
    return 12 * (d * ndtr(d) + np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi))


OPTIONS = {
    "spread": Option(spread.inputs, 2, spread_payoff, spread.mean),
    "call": Option(MARKET, 1, _call_payoff, _call_price, _call_pathwise),
    "asian": Option(MARKET, STEPS, _asian_payoff, _asian_price),
    "scattered": Option(MARKET, 200, _scattered_payoff, _call_price),
    # Asset or nothing: its pathwise gradient misses the jump, and so is the call's.
    "digital": Option(MARKET, 1, _digital_payoff, _digital_price, _call_pathwise),
    "basket7": Option(
        {f"spot{number + 1}": (60, 140) for number in range(7)},
        1,
        lambda x, z: np.maximum(_basket_gain(x, z), 0),
        _basket_price,
        lambda x, z: np.outer(_basket_gain(x, z) > 0, np.full(7, 1 / 7)),
    ),
}
