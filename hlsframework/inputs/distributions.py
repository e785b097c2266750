"""From what a user writes for one input to a `Marginal`."""

import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.inputs.choice import Choice
from hlsframework.inputs.foreign import as_scipy_like, is_foreign
from hlsframework.inputs.marginals import Categorical, Continuous, Discrete, Marginal, Uniform
from hlsframework.inputs.quantiles import has_heavy_tail, quantile_table

MAX_ATOMS = 200_000


def as_marginal(name: str, entry: object) -> Marginal:
    """The law of input `name`, from bounds, a number, a list of values or a distribution."""
    if isinstance(entry, Uniform | Continuous | Discrete):
        return entry
    if isinstance(entry, Choice):
        return Categorical.of(entry)
    if hasattr(entry, "tolist"):  # numpy's and pandas's arrays and scalars
        entry = entry.tolist()
    if isinstance(entry, bool):
        return Categorical.of(Choice([entry]))
    if isinstance(entry, Real):
        return _constant(name, entry)
    if isinstance(entry, Sequence) and not isinstance(entry, str | bytes):
        return _listed(name, entry)
    if is_distribution(entry):
        # Probing the far tails makes scipy warn; the table is checked instead.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            law = as_scipy_like(name, entry, MAX_ATOMS) if is_foreign(entry) else entry
            return _distribution(name, law)
    raise InputError(
        f"Input {name!r} is {entry!r}. Give (low, high) for a uniform input, a number for a "
        "constant, a list of values or labels such as ['fifo', 'lifo'] (or of one label), or a "
        "scipy distribution such as scipy.stats.norm(0, 1). A law of several inputs goes "
        "in JointInputs, SampledInputs or Domain, which then stands for all inputs."
    )


def is_distribution(entry: object) -> bool:
    return hasattr(entry, "ppf") or hasattr(entry, "icdf") or is_foreign(entry)


def _constant(name: str, value: Real) -> Discrete:
    if not np.isfinite(float(value)):
        raise InputError(f"Input {name!r} is the constant {value}. Give a finite number.")
    return Discrete(np.array([float(value)]), np.ones(1), isinstance(value, Integral))


def _listed(name: str, entries: Sequence[Any]) -> Marginal:
    """Categories if any entry is not a number; else bounds, or the values that the input takes."""
    if len(entries[: MAX_ATOMS + 1]) > MAX_ATOMS:
        raise _too_many_values(name)
    if not entries:
        raise InputError(f"Input {name!r} is {entries!r}, which has no values. Give at least one.")
    if any(isinstance(entry, bool) or not isinstance(entry, Real) for entry in entries):
        try:
            return Categorical.of(Choice(entries))
        except InputError as error:
            raise InputError(f"Input {name!r} is {entries!r:.80}. {error}") from None
    if len(entries) == 2 and not isinstance(entries, range):
        return _bounds(name, entries)
    if isinstance(entries, tuple):  # which may well mean (low, high, step) or (low, mode, high)
        raise InputError(
            f"Input {name!r} is {entries!r:.80}, but bounds are two numbers, (low, high). For a "
            f"choice among these values, write them as a list: {list(entries)!r:.80}."
        )
    atoms = np.unique(np.array(entries, dtype=float))
    if len(atoms) < len(entries) or not np.isfinite(atoms).all():
        raise InputError(
            f"Input {name!r} is {entries!r:.80}. List finite numbers, each once. For values that "
            "are not equally likely, use scipy.stats.rv_discrete(values=...)."
        )
    whole = all(isinstance(entry, Integral) for entry in entries)
    return Discrete(atoms, np.full(len(atoms), 1 / len(atoms)), whole)


def _too_many_values(name: str) -> InputError:
    return InputError(
        f"Input {name!r} spreads over more than {MAX_ATOMS:,} values. Give it a continuous law, "
        "and round inside the simulator."
    )


def _bounds(name: str, pair: Any) -> Uniform:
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
    if isinstance(law, type) or getattr(law, "numargs", None):
        raise InputError(
            f"Input {name!r} is a family of distributions. Call it with its parameters, as in "
            "scipy.stats.gamma(2.0)."
        )
    if isinstance(law, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        law = law()
    classic = hasattr(law, "ppf")
    median = law.ppf(0.5) if classic else law.icdf(0.5)
    if np.ndim(median):
        raise InputError(f"Input {name!r} has arrays for parameters. Give each input its own law.")
    if not np.isfinite(median):
        raise InputError(
            f"Input {name!r} has invalid parameters: scipy gives its median as {median}. Check "
            "them for NaN, a scale that is not positive, or a shape out of range."
        )
    low, high = map(float, law.support())
    if _is_discrete(law, median):
        return _discrete(name, law, float(median))
    family, parameters = _classical(law)
    if family == "uniform":
        return _bounds(name, (low, high))
    scores, values = quantile_table(name, law)
    _check_resolved(name, scores, values)
    if family == "lognormal":  # next to its location, rounding loses the logarithm
        apart = values - low > 1e-13 * abs(low)
        scores, values = scores[apart], values[apart]
    family = family or ("heavy" if has_heavy_tail(scores, values, (low, high)) else "light")
    return Continuous(scores, values, (low, high), family, parameters)


def _check_resolved(name: str, scores: Floats, values: Floats) -> None:
    low, high = np.interp([-4, 4], scores, values)
    if high - low <= 1e-12 * abs(high):
        raise InputError(
            f"Input {name!r} varies too little about {high:g} for floating point to resolve. Give "
            "that number as a constant, or make the difference from it the input."
        )


def _is_discrete(law: Any, median: float) -> bool:
    if hasattr(law, "ppf"):
        return hasattr(law, "pmf")
    # Every new-style law has a pmf, and for a truncated or transformed one it recurses for ever.
    return bool(median % 1 == 0 and np.isinf(law.pdf(median)) and law.pdf(median + 0.5) == 0)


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
        type(stats.loguniform): "loguniform",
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
    if kept.sum() > MAX_ATOMS:
        kept = probabilities > 1e-30
    if kept.sum() > MAX_ATOMS or probabilities.sum() < 1 - 1e-7:
        raise _too_many_values(name)
    atoms, probabilities = atoms[kept].astype(float), probabilities[kept]
    return Discrete(atoms, probabilities / probabilities.sum(), bool((atoms % 1 == 0).all()))
