"""A seeded generator of problems: shape, inputs, noise law, signal to noise and budget.

Numbers below `FIRST_REPORTED` are for tuning. Fit no constant to the others.
"""

import attrs
import numpy as np
import scipy
import shapes
from known import KnownProblem
from shapes import log_uniform, pick

FIRST_REPORTED = 1000
DIMENSIONS = (1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 6, 7, 8, 9, 10)
BUDGETS = (300, *3 * (500, 1000, 1000, 1500, 2000, 3000), 5000, 10_000, 20_000)
SIGNAL_TO_NOISE = (0.7, 12)  # the mean's standard deviation over the noise's root mean square


@attrs.frozen(kw_only=True, eq=False)
class GeneratedProblem(KnownProblem):
    """It is well behaved unless it has a jump, a blow-up, or heavy-tailed or two-humped noise."""

    shape: str
    noise: str
    description: str


# A noise law takes (rng, f, sample, ratio), where f is the shape and `ratio` the signal to noise.
# It returns three functions of standardised points: the mean, the noise_std, and draw(u, rng).


def _located(mean, std, unit_draw):
    return mean, std, lambda u, rng: mean(u) + std(u) * unit_draw(rng, len(u))


def _scaled(profile, f, sample, ratio):
    """The multiple of `profile` that gives f this signal to noise."""
    factor = f(sample).std() / ratio / np.sqrt(np.mean(profile(sample) ** 2))
    return lambda u: factor * profile(u)


def _level(u):
    return np.ones(len(u))


def normal(rng, f, sample, ratio):
    return _located(f, _scaled(_level, f, sample, ratio), np.random.Generator.standard_normal)


def input_dependent(rng, f, sample, ratio):
    along, rate = shapes.curved(rng, sample), rng.uniform(0.7, 1.5)
    std = _scaled(lambda u: np.exp(rate * np.arctan(along(u))), f, sample, ratio)
    return _located(f, std, np.random.Generator.standard_normal)


def student(rng, f, sample, ratio):
    freedom = pick(rng, (3, 4, 5))
    scale, std = np.sqrt(1 - 2 / freedom), _scaled(_level, f, sample, ratio)
    return _located(f, std, lambda rng, size: scale * rng.standard_t(freedom, size))


def two_humped(rng, f, sample, ratio):
    chance, blur = log_uniform(rng, 0.05, 0.5), 0.1  # the humps are 1 apart
    scale = np.sqrt(chance * (1 - chance) + blur**2)

    def unit_draw(rng, size):
        return ((rng.random(size) < chance) - chance + blur * rng.standard_normal(size)) / scale

    return _located(f, _scaled(_level, f, sample, ratio), unit_draw)


def _variation(f, sample, ratio):
    """The coefficient of variation of multiplicative noise."""
    return f(sample).std() / ratio / np.sqrt(np.mean(f(sample) ** 2))


def gamma(rng, f, sample, ratio):
    cv = _variation(f, sample, ratio)
    return f, lambda u: cv * f(u), lambda u, rng: f(u) * rng.gamma(cv**-2, cv**2, len(u))


def lognormal(rng, f, sample, ratio):
    cv = _variation(f, sample, ratio)
    s = np.sqrt(np.log1p(cv**2))
    return f, lambda u: cv * f(u), lambda u, rng: f(u) * rng.lognormal(-(s**2) / 2, s, len(u))


def poisson(rng, f, sample, ratio):
    exposure = ratio**2 * f(sample).mean() / f(sample).var()

    def mean(u):
        return exposure * f(u)

    return mean, lambda u: np.sqrt(mean(u)), lambda u, rng: rng.poisson(mean(u))


def bernoulli(rng, f, sample, ratio):
    return f, lambda u: np.sqrt(f(u) * (1 - f(u))), lambda u, rng: rng.random(len(u)) < f(u)


# Each law, with its share of the problems, the shapes that it suits, and what may be done to them.
_ANY = shapes.ALL, (None, None, shapes.modulated, shapes.with_trend)
_NON_NEGATIVE = shapes.NON_NEGATIVE, (None, None, shapes.modulated)
NOISE_LAWS = (
    (normal, 0.25, *_ANY),
    (input_dependent, 0.20, *_ANY),
    (student, 0.08, *_ANY),
    (two_humped, 0.08, *_ANY),
    (gamma, 0.12, *_NON_NEGATIVE),
    (lognormal, 0.08, *_NON_NEGATIVE),
    (poisson, 0.11, *_NON_NEGATIVE),
    (bernoulli, 0.08, shapes.PROBABILITIES, (None,)),
)
ILL_BEHAVED = {shapes.jump, shapes.blow_up, student, two_humped, lognormal}


def _input(rng, kind):
    """A law, and the map that gives it mean 0 and variance 1/3."""
    scale = log_uniform(rng, 0.1, 100)
    centre = scale * rng.uniform(-1, 3)
    if kind == "uniform":
        return (centre - scale, centre + scale), lambda x: (x - centre) / scale
    if kind == "normal":
        return scipy.stats.norm(centre, scale), lambda x: (x - centre) / scale / np.sqrt(3)
    s = rng.uniform(0.2, 0.6)
    return scipy.stats.lognorm(s, scale=scale), lambda x: np.log(x / scale) / s / np.sqrt(3)


def _inputs(rng, *, bounded):
    """The laws by name, their kinds, and the map from points to the standardised active inputs."""
    dimension = pick(rng, DIMENSIONS)
    kinds = ["uniform"] * dimension
    if rng.random() < 0.2 and not bounded:
        kinds = [pick(rng, ("uniform", "normal", "normal", "lognormal")) for _ in kinds]
    laws, maps = zip(*(_input(rng, kind) for kind in kinds), strict=True)
    inert = rng.binomial(max(dimension - 2, 0), pick(rng, (0, 0.4, 0.7)))
    active = np.sort(rng.permutation(dimension)[inert:])
    inputs = {f"x{number}": law for number, law in enumerate(laws, start=1)}
    return inputs, kinds, lambda x: np.column_stack([maps[i](x[:, i]) for i in active])


def _typical_points(inputs, rng):
    unit = scipy.stats.qmc.Sobol(len(inputs), rng=rng).random(2048)
    laws = [
        scipy.stats.uniform(law[0], law[1] - law[0]) if isinstance(law, tuple) else law
        for law in inputs.values()
    ]
    return np.column_stack([law.ppf(column) for law, column in zip(laws, unit.T, strict=True)])


def generated(number):
    """Problem `number`, which is always the same."""
    rng = np.random.default_rng(number)
    chosen = rng.choice(len(NOISE_LAWS), p=[share for _, share, *_ in NOISE_LAWS])
    law, _, suited, changes = NOISE_LAWS[chosen]
    shape, change, budget = pick(rng, suited), pick(rng, changes), pick(rng, BUDGETS)
    inputs, kinds, standardise = _inputs(rng, bounded=shape is shapes.blow_up)
    sample = standardise(_typical_points(inputs, rng))
    f = shape(rng, sample)
    f = change(f, rng, sample) if change else f
    mean, std, draw = law(rng, f, sample, log_uniform(rng, *SIGNAL_TO_NOISE))
    ratio = mean(sample).std() / np.sqrt(np.mean(std(sample) ** 2))
    name = shape.__name__ + (f" {change.__name__}" if change else "")
    return GeneratedProblem(
        simulate=lambda x, rng: np.asarray(draw(standardise(x), rng), dtype=float),
        mean=lambda x: mean(standardise(x)),
        noise_std=lambda x: std(standardise(x)),
        inputs=inputs,
        budget=budget,
        well_behaved=not {shape, law} & ILL_BEHAVED,
        shape=shape.__name__,
        noise=law.__name__,
        description=(
            f"{name}, {sample.shape[1]} of {len(kinds)} {'/'.join(sorted(set(kinds)))} inputs, "
            f"{law.__name__} noise, signal to noise {ratio:.1f}, {budget:,} runs"
        ).replace("_", " "),
    )


def describe(number):
    """Problem `number` in one line."""
    return generated(number).description
