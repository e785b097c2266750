"""From what a user writes for one input to a `Marginal`."""

import warnings
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.inputs.marginals import SCORES, Continuous, Discrete, Marginal, Uniform

MAX_ATOMS = 200_000
_SHALLOW = 7.5  # the normal score beyond which a quantile computed from 1 - p is noise


def as_marginal(name: str, entry: object) -> Marginal:
    """The law of input `name`, from bounds, a number or a scipy distribution."""
    if isinstance(entry, Uniform | Continuous | Discrete):
        return entry
    if isinstance(entry, Real):
        return _constant(name, entry)
    if isinstance(entry, Sequence | np.ndarray) and not isinstance(entry, str):
        return _bounds(name, entry)
    if hasattr(entry, "ppf") or hasattr(entry, "icdf"):
        # Probing the far tails makes scipy warn; the table is checked instead.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return _distribution(name, entry)
    raise InputError(
        f"Input {name!r} is {entry!r}. Give (low, high) for a uniform input, a number for a "
        "constant, or a scipy distribution such as scipy.stats.norm(0, 1)."
    )


def _constant(name: str, value: Real) -> Discrete:
    if not np.isfinite(float(value)):
        raise InputError(f"Input {name!r} is the constant {value}. Give a finite number.")
    return Discrete(np.array([float(value)]), np.ones(1), isinstance(value, Integral))


def _bounds(name: str, pair: Any) -> Uniform:
    if len(pair) != 2 or not all(isinstance(bound, Real) for bound in pair):
        raise InputError(
            f"Input {name!r} is {pair!r}, but bounds are two numbers, (low, high). For a choice "
            "among values, use scipy.stats.randint or scipy.stats.rv_discrete(values=...)."
        )
    low, high = map(float, pair)
    if not np.isfinite(high - low):
        raise InputError(
            f"Input {name!r} has bounds ({low}, {high}). Give finite bounds, or a scipy "
            "distribution for an unbounded input."
        )
    if low > high:
        raise InputError(f"Input {name!r} has reversed bounds. Write ({high!r}, {low!r}).")
    if low == high:
        raise InputError(f"Input {name!r} has equal bounds. For a constant, give {low!r} alone.")
    return Uniform(low, high)


def _distribution(name: str, law: Any) -> Marginal:
    if isinstance(law, type) or getattr(law, "numargs", 0):
        raise InputError(
            f"Input {name!r} is a family of distributions. Call it with its parameters, as in "
            "scipy.stats.gamma(2.0)."
        )
    if isinstance(law, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        law = law()
    classic = hasattr(law, "ppf")
    lower, upper = (law.ppf, law.isf) if classic else (law.icdf, law.iccdf)
    median = lower(0.5)
    if np.ndim(median):
        raise InputError(f"Input {name!r} has arrays for parameters. Give each input its own law.")
    if not np.isfinite(median):
        raise InputError(
            f"Input {name!r} has invalid parameters: scipy gives its median as {median}. Check "
            "them for NaN, a scale that is not positive, or a shape out of range."
        )
    low, high = map(float, law.support())
    if hasattr(law, "pmf") and law.pmf(median) > 0:
        return _discrete(name, law, float(median))
    family, parameters = _classical(law)
    if family == "uniform":
        return _bounds(name, (low, high))
    scores, values = _tabulate(name, lower, upper, (low, high))
    family = family or ("heavy" if _has_heavy_tail(scores, values, (low, high)) else "light")
    return Continuous(scores, values, (low, high), family, parameters)


def _classical(law: Any) -> tuple[str, tuple[float, ...]]:
    """The classical family of `law` and its (shapes..., loc, scale), or an empty name."""
    stats = scipy.stats
    if isinstance(law, stats.Normal):
        return "normal", (law.mean(), law.standard_deviation())
    if isinstance(law, stats.Uniform):
        return "uniform", ()
    families = {
        type(stats.uniform): "uniform",
        type(stats.norm): "normal",
        type(stats.lognorm): "lognormal",
        type(stats.beta): "beta",
        type(stats.gamma): "gamma",
        type(stats.expon): "exponential",
    }
    family = families.get(type(getattr(law, "dist", None)))
    if family is None:
        return "", ()
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, law.args, strict=False)) | law.kwds
    parameters = tuple(given[key] for key in names)
    return ("gamma", (1.0, *parameters)) if family == "exponential" else (family, parameters)


def _tabulate(
    name: str, lower: Callable[..., Any], upper: Callable[..., Any], support: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Quantiles at `SCORES`, as far into each tail as scipy computes them soundly."""
    outward = SCORES[len(SCORES) // 2 :]
    left = _tail(lower, outward, -1, support)
    right = _tail(upper, outward, +1, support)
    if min(outward[len(left) - 1], outward[len(right) - 1]) < 4.5:
        raise InputError(
            f"Input {name!r} has tails too heavy or too ill-defined for scipy to give their "
            "quantiles. Truncate the law, or make its logarithm the input."
        )
    scores = np.concatenate([-outward[1 : len(left)][::-1], outward[: len(right)]])
    return scores, np.maximum.accumulate(np.concatenate([left[:0:-1], right]))


def _tail(
    quantile: Callable[..., Any], scores: Floats, sign: int, support: tuple[float, float]
) -> Floats:
    """Quantiles from the median outwards, cut before the first that cannot be right."""

    def at(scores: Floats) -> Floats:
        return np.clip(np.asarray(quantile(scipy.special.ndtr(-scores)), dtype=float), *support)

    try:
        probe = sign * at(np.array([9.0, 11.0]))
        values = at(scores if probe[0] < probe[1] < np.inf else scores[scores <= _SHALLOW])
    except (ValueError, RuntimeError, OverflowError):  # scipy's root finder gave up in the tail
        values = at(scores[scores <= 6])
    steps = sign * np.diff(values, prepend=values[0])
    sound = (np.abs(values) < 1e100) & (steps >= -1e-9 * np.abs(values))
    return values if sound.all() else values[: np.argmin(sound)]


def _has_heavy_tail(scores: Floats, values: Floats, support: tuple[float, float]) -> bool:
    """Whether quantiles outgrow -log(probability), so that polynomials may not be complete."""
    for end, reach in zip(support, (scores[0], scores[-1]), strict=True):
        if np.isinf(end):
            depths = scipy.special.log_ndtr(-abs(reach)) * np.array([1, 2, 3]) / 3
            near, middle, far = np.interp(
                -np.sign(reach) * scipy.special.ndtri_exp(depths), scores, values
            )
            if abs(far - middle) > 1.1 * abs(middle - near):
                return True
    return False


def _discrete(name: str, law: Any, median: float) -> Discrete:
    low, high = map(float, law.support())
    listed = getattr(getattr(law, "dist", None), "xk", None)
    if listed is not None:
        atoms, probabilities = listed + (low - listed.min()), law.dist.pk
    else:
        for reach in (64, 1024, 16_384, MAX_ATOMS):
            atoms = np.arange(max(low, median - reach), min(high, median + reach) + 1)
            probabilities = law.pmf(atoms)
            if law.pmf([atoms[0] - 1, atoms[-1] + 1]).max() < 1e-100:
                break
    kept = probabilities > 1e-100
    if kept.sum() > MAX_ATOMS or probabilities.sum() < 1 - 1e-7:
        raise InputError(
            f"Input {name!r} spreads over more than {MAX_ATOMS:,} values. Give it a continuous "
            "law, and round inside the simulator."
        )
    atoms, probabilities = atoms[kept].astype(float), probabilities[kept]
    return Discrete(atoms, probabilities / probabilities.sum(), bool((atoms % 1 == 0).all()))
