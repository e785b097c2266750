"""Random mean functions, shaped like those of real simulators.

Each shape takes (rng, sample) and returns a function of points. Points are standardised: every
column is centred and has the variance of U(-1, 1). `sample` holds typical points, so that a
threshold or a peak can be placed where the inputs really fall.
"""

import numpy as np
from scipy.special import expit, ndtr

# Each rises from 0 to 1, with a slope of about 1/4 half way.
SIGMOIDS = (
    expit,
    lambda t: ndtr(t / 1.6),
    lambda t: 0.5 + np.arctan(0.8 * t) / np.pi,
    lambda t: np.exp(-np.exp(-0.7 * np.maximum(t, -20))),  # Gompertz
    lambda t: 0.5 + t / (2 * np.sqrt(4 + t**2)),
)
CURVES = (
    lambda t: t,
    lambda t: t**2,
    lambda t: t**3 - t,
    lambda t: np.sin(2.5 * t),
    lambda t: np.exp(0.8 * t),
    lambda t: np.log1p(2 * t**2),
    lambda t: 1 / (1 + 3 * t**2),
    lambda t: np.sqrt(0.3 + (t + 0.7) ** 2),
)


def pick(rng, options):
    return options[rng.integers(len(options))]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def standardised(function, sample):
    values = function(sample)
    centre, scale = values.mean(), values.std()
    return lambda u: (function(u) - centre) / scale


def direction(rng, sample):
    """A linear form of unit variance, in which some inputs matter more than others."""
    size = sample.shape[1]
    weights = rng.choice([-1, 1], size) * rng.uniform(0.2, 1, size) ** 1.5
    return standardised(lambda u: u @ weights, sample)


def curved(rng, sample):
    """A form of unit variance whose level sets bend."""
    along, first, second = (direction(rng, sample) for _ in range(3))
    bend = rng.uniform(0.15, 0.5)
    return standardised(lambda u: along(u) + bend * first(u) * second(u), sample)


def excess(rng, sample, form=None):
    """A form less a level that it passes on 25 to 75% of the domain."""
    index = (form or pick(rng, (direction, curved)))(rng, sample)
    level = np.quantile(index(sample), rng.uniform(0.25, 0.75))
    return lambda u: index(u) - level


def additive(rng, sample):
    size = sample.shape[1]
    terms = [(rng.normal(), pick(rng, CURVES), rng.uniform(-0.3, 0.3)) for _ in range(size)]
    return lambda u: sum(a * g(column + b) for (a, g, b), column in zip(terms, u.T, strict=True))


def smooth(rng, sample):
    """Main effects, a gentle wave across the inputs, and a product of two of them."""
    main, across = standardised(additive(rng, sample), sample), direction(rng, sample)
    rate, phase, weight = rng.uniform(0.5, 1.5), rng.uniform(0, 2 * np.pi), rng.normal()
    i, j = rng.integers(sample.shape[1], size=2)
    return lambda u: 0.7 * main(u) + np.cos(rate * across(u) + phase) + weight * u[:, i] * u[:, j]


def threshold(rng, sample):
    """Nothing, until a level is passed."""
    over, rate = excess(rng, sample), rng.uniform(1, 4)
    response = pick(
        rng,
        (
            lambda t: t,
            lambda t: t**1.5,
            lambda t: -np.expm1(-rate * t),
            lambda t: rate * t / (1 + rate * t),
            lambda t: np.sqrt(t + 0.05) - np.sqrt(0.05),
        ),
    )
    return lambda u: response(np.maximum(over(u), 0))


def saturation(rng, sample):
    """A rise to a ceiling, which itself depends on the inputs."""
    dose, ceiling, rate = excess(rng, sample), direction(rng, sample), rng.uniform(1, 3)
    response = pick(
        rng,
        (
            lambda s: s / (1 + s),  # Hill
            lambda s: -np.expm1(-s),
            lambda s: s / (1 + s**4) ** 0.25,
            lambda s: np.minimum(s, 1),
        ),
    )
    return lambda u: response(np.exp(np.minimum(rate * dose(u), 30))) * np.exp(0.2 * ceiling(u))


def ridge(rng, sample):
    """A function of one direction."""
    along, rate = excess(rng, sample, direction), rng.uniform(1, 2.5)
    sigmoid = pick(rng, SIGMOIDS)
    profile = pick(
        rng,
        (
            lambda t: sigmoid(3 * t),
            np.sin,
            lambda t: t * np.exp(-(t**2) / 2),
            lambda t: 1 / (1 + t**2),
            lambda t: np.sqrt(0.1 + t**2),
            lambda t: np.arcsinh(3 * t),
        ),
    )
    return lambda u: profile(rate * along(u))


def two_ridges(rng, sample):
    first, second = (standardised(ridge(rng, sample), sample) for _ in range(2))
    weight, coupling = rng.uniform(0.4, 1), pick(rng, (0, 0.5))
    return lambda u: first(u) * (1 + coupling * second(u)) + weight * second(u)


def jump(rng, sample):
    """Two regimes, each with its own trend, on either side of a curved boundary."""
    side, gap = excess(rng, sample, curved), rng.uniform(0.3, 0.7)
    below, above = direction(rng, sample), direction(rng, sample)
    return lambda u: np.where(
        side(u) > 0, gap + (1 - gap) * expit(above(u)), (1 - gap) * expit(below(u) - 1)
    )


def growth(rng, sample):
    """An exponential, or a product of powers."""
    along, other, rate = direction(rng, sample), direction(rng, sample), rng.uniform(0.6, 1.2)
    if rng.random() < 0.6:
        bend = rng.uniform(0, 0.5)
        return lambda u: np.exp(rate * along(u) + bend * np.sin(other(u)))
    powers = rng.normal(size=sample.shape[1])
    powers *= 3 * rate / np.linalg.norm(powers)
    return lambda u: np.prod(np.logaddexp(0, u + 1) ** powers, axis=1)


def blow_up(rng, sample):
    """A singularity just outside a corner or an edge of the box, like a queue near full load."""
    size = sample.shape[1]
    loaded = rng.permutation(size)[: rng.integers(1, 4)]
    weights = rng.choice([-1, 1], len(loaded)) * rng.dirichlet(np.full(len(loaded), 2))
    peak, scale = 1 - log_uniform(rng, 0.01, 0.1), direction(rng, sample)
    response = pick(
        rng, (lambda r: r / (1 - r), lambda r: (1 - r) ** -0.5, lambda r: -np.log1p(-r) + 0.05)
    )
    return lambda u: response(peak * (1 + u[:, loaded] @ weights) / 2) * np.exp(0.2 * scale(u))


def bump(rng, sample):
    """A peak, which is narrow along up to three inputs."""
    size = sample.shape[1]
    centre, narrow = rng.uniform(-0.6, 0.6, size), rng.permutation(size) < 3
    widths = np.where(narrow, rng.uniform(0.15, 0.4, size) * np.sqrt(narrow.sum()), 2.5)
    profile = pick(
        rng,
        (lambda r: np.exp(-(r**2) / 2), lambda r: 1 / (1 + r**2), lambda r: 1 / np.cosh(1.5 * r)),
    )
    return lambda u: profile(np.linalg.norm((u - centre) / widths, axis=1))


def payoff(rng, sample):
    """E max(gain + width Z, 0) for a standard normal Z, where the width varies too."""
    gain, spread, typical = excess(rng, sample), direction(rng, sample), rng.uniform(0.1, 0.6)

    def value(u):
        width = typical * np.exp(0.4 * spread(u))
        d = gain(u) / width
        return width * np.maximum(d * ndtr(d) + np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi), 0)

    return value


def bottleneck(rng, sample):
    """The least of a few capacities."""
    rates = [excess(rng, sample) for _ in range(rng.integers(2, 5))]
    return lambda u: np.min([np.logaddexp(0, 2 + rate(u)) for rate in rates], axis=0)


def probability(rng, sample):
    margin, sigmoid, rate = excess(rng, sample), pick(rng, SIGMOIDS), rng.uniform(1.5, 7)
    return lambda u: sigmoid(rate * margin(u))


def modulated(shape, rng, sample):
    """`shape` times a smooth positive factor."""
    factor = standardised(smooth(rng, sample), sample)
    return lambda u: shape(u) * (0.3 + expit(factor(u)))


def with_trend(shape, rng, sample):
    """`shape` plus a smaller smooth term."""
    trend = standardised(smooth(rng, sample), sample)
    weight = rng.uniform(0.2, 0.7) * shape(sample).std()
    return lambda u: shape(u) + weight * trend(u)


PROBABILITIES = (probability, probability, bump, jump)
NON_NEGATIVE = (threshold, saturation, jump, growth, blow_up, bump, payoff, bottleneck, probability)
ALL = (*NON_NEGATIVE, *2 * (ridge, two_ridges, smooth, additive), threshold, saturation)
