"""Named problems shaped like real simulators: thresholds, saturation, ridges, growth and jumps."""

import functools

import numpy as np
from known import KnownProblem
from scipy.interpolate import CubicSpline
from scipy.special import lambertw, ndtr

CAPACITY = 30
RIDGE_DIRECTION = np.array([1, -0.8, 0.6, 0.6, -0.5, 0.4, 0.3, -0.2])
REPORTING_STD = 0.02  # of an outbreak's size
WARM_UP, CUSTOMERS = 20, 120


def _with_normal_noise(mean, std, inputs, budget, **more):
    return KnownProblem(
        simulate=lambda x, rng: mean(x) + std * rng.standard_normal(len(x)),
        mean=mean,
        noise_std=lambda x: np.full(len(x), std),
        inputs=inputs,
        budget=budget,
        **more,
    )


def _numbered(count, bounds):
    return {f"x{number + 1}": bounds for number in range(count)}


def outbreak():
    """The share infected from two first cases: none if both chains die out, else the final size."""

    def chance_and_size(x):
        contact, recovery, immune = x.T
        r = np.maximum((1 - immune) * contact / recovery, 1 + 1e-6)
        attack_rate = 1 + lambertw(-r * np.exp(-r)).real / r  # solves z = 1 - exp(-r z)
        return 1 - 1 / r**2, (1 - immune) * attack_rate

    def simulate(x, rng):
        chance, size = chance_and_size(x)
        return np.where(rng.random(len(x)) < chance, size, 0) + rng.normal(0, REPORTING_STD, len(x))

    def noise_std(x):
        chance, size = chance_and_size(x)
        return np.sqrt(chance * (1 - chance) * size**2 + REPORTING_STD**2)

    return KnownProblem(
        simulate=simulate,
        mean=lambda x: np.multiply(*chance_and_size(x)),
        noise_std=noise_std,
        inputs={"contact": (0.05, 0.8), "recovery": (0.1, 0.4), "immune": (0, 0.7)},
        budget=3000,
    )


def queue():
    """The number in a stationary M/M/1/30 queue, whose law is a truncated geometric one."""
    lengths = np.arange(CAPACITY + 1.0)

    def law(x):
        odds = np.power.outer(x[:, 0] / x[:, 1], lengths)
        return odds / odds.sum(axis=1, keepdims=True)

    return KnownProblem(
        simulate=lambda x, rng: np.sum(rng.random(len(x)) > law(x).cumsum(axis=1).T, 0, float),
        mean=lambda x: law(x) @ lengths,
        noise_std=lambda x: np.sqrt(law(x) @ lengths**2 - (law(x) @ lengths) ** 2),
        inputs={"arrival": (0.2, 2), "service": (0.5, 2)},
        budget=2000,
        well_behaved=True,
    )


def ridge():
    def mean(x):
        return np.tanh(2 * x @ RIDGE_DIRECTION)

    return _with_normal_noise(mean, 0.5, _numbered(8, (-1, 1)), 3000, well_behaved=True)


def growth():
    def mean(x):
        a, b, c, d = x.T
        return np.exp(3 * a * b + 2 * c - d**2)

    return KnownProblem(
        simulate=lambda x, rng: mean(x) * rng.gamma(4, 1 / 4, len(x)),
        mean=mean,
        noise_std=lambda x: mean(x) / 2,
        inputs=_numbered(4, (0, 1)),
        budget=2000,
        well_behaved=True,
    )


def newsvendor():
    """The profit on an order at unit cost, under lognormal demand."""

    def sales_moment(x, k):
        """E min(order, D)^k, from the partial moments of the lognormal demand D."""
        order, demand, spread, _ = x.T
        z = np.log(order / demand) / spread + spread / 2
        unsold = demand**k * np.exp(k * (k - 1) * spread**2 / 2) * ndtr(z - k * spread)
        return unsold + order**k * ndtr(-z)

    def simulate(x, rng):
        order, demand, spread, price = x.T
        return price * np.minimum(order, demand * rng.lognormal(-(spread**2) / 2, spread)) - order

    def noise_std(x):
        return x[:, 3] * np.sqrt(np.maximum(sales_moment(x, 2) - sales_moment(x, 1) ** 2, 0))

    return KnownProblem(
        simulate=simulate,
        mean=lambda x: x[:, 3] * sales_moment(x, 1) - x[:, 0],
        noise_std=noise_std,
        inputs={"order": (20, 200), "demand": (50, 150), "spread": (0.1, 0.5), "price": (1.2, 3)},
        budget=1000,
        well_behaved=True,
    )


def phase():
    def mean(x):
        a, b = x.T
        return 0.3 * a + (b > 0.3 + a**2 / 2)

    return _with_normal_noise(mean, 0.2, _numbered(2, (0, 1)), 3000)


def _mean_stay(x, rng):
    """Lindley's recursion, from an empty system."""
    arrival, service = x.T
    stay, total = np.zeros((2, len(x)))
    for customer in range(CUSTOMERS):
        stay = np.maximum(stay - rng.exponential(1 / arrival), 0) + rng.exponential(1 / service)
        total += stay * (customer >= WARM_UP)
    return total / (CUSTOMERS - WARM_UP)


def _expected_stay(load):
    """The exact mean of `_mean_stay` at service rate 1.

    A customer who finds n others stays n + 1 on average. Of those n + 1, k leave before the next
    arrival with probability p^k (1 - p), where p = 1 / (1 + load), so n is a Markov chain.
    """
    found, p = np.arange(CUSTOMERS), 1 / (1 + load)
    leavers = found[:, None] + 1 - found
    step = np.where(leavers >= 0, p ** np.abs(leavers) * (1 - p), 0)
    step[:, 0] = p ** (found + 1)
    law, stays = np.eye(CUSTOMERS)[0], []
    for _ in range(CUSTOMERS):
        stays.append(law @ (found + 1))
        law = law @ step
    return np.mean(stays[WARM_UP:])


@functools.cache
def _stay_curves():
    """The logarithms of the mean and the noise at service rate 1, against that of the load."""
    loads, rng = np.geomspace(0.1, 2, 120), np.random.default_rng(0)
    means = [_expected_stay(load) for load in loads]
    few = np.geomspace(0.1, 2, 20)  # 5,000 runs at each give the noise to about 3%
    stds = [_mean_stay(np.tile([load, 1], (5000, 1)), rng).std() for load in few]
    return CubicSpline(np.log(loads), np.log(means)), CubicSpline(np.log(few), np.log(stds))


def sojourn():
    """The mean time in an M/M/1 system of customers 21 to 120."""

    def rescaled(curve, x):
        arrival, service = x.T
        return np.exp(curve(np.log(arrival / service))) / service

    return KnownProblem(
        simulate=_mean_stay,
        mean=lambda x: rescaled(_stay_curves()[0], x),
        noise_std=lambda x: rescaled(_stay_curves()[1], x),
        inputs={"arrival": (0.5, 3), "service": (1.5, 5)},
        budget=1000,
    )


SHAPED = {
    build.__name__: build()
    for build in (outbreak, queue, ridge, growth, newsvendor, phase, sojourn)
}
