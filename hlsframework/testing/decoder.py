"""What a decoder promises."""

from functools import partial
from typing import Any

import attrs
import numpy as np
import scipy
from hypothesis import strategies as st

from hlsframework._arrays import Floats
from hlsframework.components.bases import Polynomial
from hlsframework.contracts import DecoderContext, Fit, checked
from hlsframework.testing.common import common_promises
from hlsframework.testing.runner import (
    NEGLIGIBLE,
    Case,
    NotApplicable,
    Promise,
    Subject,
    advise,
    declared,
    require,
    require_close,
)
from hlsframework.testing.strategies import (
    bases,
    designs,
    noise_levels,
    or_else,
    patterns,
    planes,
)

_SHRINKS = (("shrinks", True),)
_REPEATS = 12
_FREEDOM = 150  # of the scatter, whose relative standard error is then sqrt(2 / 150), or 12%
_CHANCE = 1e-4  # that the scatter of one example is judged to be more extreme than it is
_LEEWAY = 1.2  # true over stated variance, as a covariance may be approximate: bars 10% too narrow
_CONSERVATIVE, _USELESS = 4, 30  # stated over true variance: bars 2 and 5.5 times too wide


def gives_a_fit_with_a_valid_covariance(subject: Subject, case: Case) -> None:
    """The fit is finite, and its covariance is symmetric with no negative variance."""
    covariance = np.asarray(checked.decode(subject.component, _context(subject, case)).covariance)
    tolerance = 1e-8 * np.abs(covariance).max()
    require_close(covariance.T, covariance, tolerance, "the covariance's transpose")
    least = np.linalg.eigvalsh(covariance)[0]
    require(least >= -tolerance, f"the covariance has the eigenvalue {least:.3g}")


def recovers_members_of_the_space(subject: Subject, case: Case) -> None:
    """Exact values of a function in the space give its coefficients, whatever the stated noise."""
    truth = case["coefficients"]
    fit = checked.decode(subject.component, _context(subject, case, noise=0.0))
    tolerance = NEGLIGIBLE * max(1, np.abs(truth).max())
    require_close(_coefficients(fit, case), truth, tolerance, "the coefficients")


def learns_from_noiseless_runs(subject: Subject, case: Case) -> None:
    """Even with shrinkage, a noiseless function of the space is fitted to within half its size."""
    truth = case["coefficients"]
    quiet = _context(subject, case | {"noise_std": np.zeros_like(case["noise_std"])})
    error = np.linalg.norm(_coefficients(checked.decode(subject.component, quiet), case) - truth)
    size = np.linalg.norm(truth)
    allowed = max(size / 2, NEGLIGIBLE * np.sqrt(len(truth)))
    require(error <= allowed, f"the error is {error:.3g}, for a function of size {size:.3g}")


def is_unbiased(subject: Subject, case: Case) -> None:
    """Under symmetric noise, the coefficients of a function in the space are right on average."""
    # Opposite errors cancel exactly in most decoders, so that a small bias stands out.
    plus, minus = (_noisy_fits(subject, case, sign) for sign in (1.0, -1.0))
    pairs = np.mean([[_coefficients(fit, case) for fit in fits] for fits in (plus, minus)], axis=0)
    truth = case["coefficients"]
    chance = 8 * pairs.std(axis=0, ddof=1) / _REPEATS**0.5
    tolerance = NEGLIGIBLE * (1 + np.abs(truth).max()) + chance
    require_close(pairs.mean(axis=0), truth, tolerance, "the mean coefficients")


def states_its_error_honestly(subject: Subject, case: Case) -> None:
    """However uneven the noise, the covariance's trace is at least a fifth of the squared error."""
    fits = _noisy_fits(subject, case, 1.0)
    actual, stated = _squared_error(fits, case), np.trace(_covariance(fits, case))
    # A decoder that shrinks may leave its bias out, for the engine to estimate.
    judge = advise if declared(subject.component, _SHRINKS) else require
    judge(actual <= 5 * stated, f"its mean squared error is {actual:.3g}, not {stated:.3g}")


def covariance_matches_the_scatter(subject: Subject, case: Case) -> None:
    """The covariance covers the scatter of repeated fits, and is within 30 times their error."""
    repeats = 1 + -(-_FREEDOM // case["design"].space.size)
    fits = _noisy_fits(subject, case, 1.0, repeats)
    covariance = _covariance(fits, case)
    stated, actual = np.trace(covariance), _squared_error(fits, case)
    scatter = np.var([_coefficients(fit, case) for fit in fits], axis=0, ddof=1).sum()
    found = f"its covariance has the trace {stated:.3g}"
    require(stated > 0 or scatter == 0, f"{found}, though the fits scatter")
    # A sum of squares of normal errors is near a scaled chi-square (Satterthwaite).
    freedom = (repeats - 1) / np.sum((covariance / stated) ** 2) if stated else 1
    low, high = scipy.stats.chi2.ppf([_CHANCE, 1 - _CHANCE], freedom) / freedom
    require(scatter <= _LEEWAY * high * stated, f"{found}, but the fits' variance is {scatter:.3g}")
    too_wide = f"{found}, for a mean squared error of only {actual:.3g}"
    require(low * stated <= _USELESS * actual, too_wide)
    advise(low * stated <= _CONSERVATIVE * actual, too_wide)


def ignores_noise_if_it_says_so(subject: Subject, case: Case) -> None:
    """With ``needs_noise = False``, the coefficients do not depend on `noise_std`."""
    if getattr(subject.component, "needs_noise", True):
        raise NotApplicable("it needs the noise")
    context = _context(subject, case)
    level = attrs.evolve(_context(subject, case), noise_std=np.ones_like(context.noise_std))
    first, second = (checked.decode(subject.component, c).coefficients for c in (context, level))
    require_close(second, first, 1e-9 * np.abs(first).max(), "the coefficients for equal noise")


@st.composite
def _cases(draw: st.DrawFn, subject: Subject, extremes: bool = True) -> Case:
    basis = or_else(subject.basis, bases(max_degree=2))
    design = draw(designs(inputs=subject.inputs, basis=basis, oversampling=10).filter(_is_stable))
    count, entries = len(design.points), st.sampled_from([1.0, 0.0, -2.0, 0.01, 100.0])
    return {
        "design": design,
        "coefficients": draw(patterns(entries, design.space.size)),
        "noise_std": draw(noise_levels(count, extremes=extremes)),
        "counts": draw(patterns(st.sampled_from([1, 2, 50]), count)),
    }


@st.composite
def _plain_cases(draw: st.DrawFn, subject: Subject) -> Case:
    """Where error bars have no excuse: clear coefficients, light tails and nearly even noise."""
    laws = or_else(subject.inputs, planes())  # ten functions, so that few fits show the scatter
    basis = or_else(subject.basis, st.just(Polynomial(3)))
    design = draw(designs(inputs=laws, basis=basis, oversampling=10).filter(_is_stable))
    counts = draw(patterns(st.sampled_from([4, 5, 6]), len(design.points)))
    return {
        "design": design,
        "coefficients": draw(patterns(st.sampled_from([1.0, -2.0]), design.space.size)),
        "noise_std": np.full(len(counts), draw(st.sampled_from([0.3, 0.1]))),
        "counts": counts,
    }


def _is_stable(design: Any) -> bool:
    rows = design.space.evaluate(design.points) * np.sqrt(design.weights)[:, None]
    return len(rows) >= design.space.size and np.linalg.cond(rows) < 10


def _context(subject: Subject, case: Case, noise: float = 1.0, draw: int = 0) -> DecoderContext:
    design, counts = case["design"], case["counts"]
    rng = np.random.default_rng([design.seed, draw])
    errors = rng.standard_normal(len(counts))
    exact = design.space.evaluate(design.points) @ case["coefficients"]
    return DecoderContext(
        inputs=design.inputs,
        space=design.space,
        points=design.points,
        weights=design.weights,
        rng=rng,
        counts=counts,
        means=exact + noise * errors * case["noise_std"] / np.sqrt(counts),
        noise_std=case["noise_std"],
    )


def _noisy_fits(subject: Subject, case: Case, sign: float, repeats: int = _REPEATS) -> list[Fit]:
    contexts = (_context(subject, case, sign, draw) for draw in range(repeats))
    return [checked.decode(subject.component, context) for context in contexts]


def _selection(fit: Fit, case: Case) -> Floats:
    """The matrix that picks the design's own functions, if the decoder chose others."""
    space: Any = case["design"].space
    chosen: Any = fit.space
    if chosen is space:
        return np.eye(case["design"].space.size)
    return (space.indices[:, None] == chosen.indices).all(axis=2).astype(float)


def _coefficients(fit: Fit, case: Case) -> Floats:
    return _selection(fit, case) @ fit.coefficients


def _covariance(fits: list[Fit], case: Case) -> Floats:
    """The mean of those that the fits state."""
    picks = ((_selection(fit, case), np.asarray(fit.covariance)) for fit in fits)
    return np.mean([pick @ covariance @ pick.T for pick, covariance in picks], axis=0)


def _squared_error(fits: list[Fit], case: Case) -> float:
    errors = np.array([_coefficients(fit, case) - case["coefficients"] for fit in fits])
    return float(np.sum(errors**2) / len(fits))


def _call(decoder: Any, context: DecoderContext) -> list[Any]:
    return [checked.decode(decoder, context).coefficients]


_mild_cases = partial(_cases, extremes=False)
PROMISES = [
    Promise(gives_a_fit_with_a_valid_covariance, _cases),
    Promise(recovers_members_of_the_space, _cases, _SHRINKS),
    Promise(learns_from_noiseless_runs, _mild_cases, examples=10),
    Promise(is_unbiased, _mild_cases, _SHRINKS, examples=10),
    Promise(states_its_error_honestly, _mild_cases, examples=10),
    Promise(covariance_matches_the_scatter, _plain_cases, examples=5),
    Promise(ignores_noise_if_it_says_so, _mild_cases, examples=10),
    *common_promises(_mild_cases, _context, _call),
]
