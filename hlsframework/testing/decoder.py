"""What a decoder promises."""

from functools import partial
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hlsframework._arrays import Floats
from hlsframework.contracts import DecoderContext, Fit, checked
from hlsframework.testing.common import common_promises
from hlsframework.testing.runner import (
    Case,
    NotApplicable,
    Promise,
    Subject,
    require,
    require_close,
)
from hlsframework.testing.strategies import bases, designs, noise_levels, or_else, patterns

_SHRINKS = ("shrinks", True)
_REPEATS = 12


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
    tolerance = 1e-5 * np.abs(truth).max() + 1e-12
    require_close(_coefficients(fit, case), truth, tolerance, "the coefficients")


def learns_from_noiseless_runs(subject: Subject, case: Case) -> None:
    """Even with shrinkage, a noiseless function of the space is fitted to within half its size."""
    truth = case["coefficients"]
    quiet = _context(subject, case | {"noise_std": np.zeros_like(case["noise_std"])})
    error = np.linalg.norm(_coefficients(checked.decode(subject.component, quiet), case) - truth)
    size = np.linalg.norm(truth)
    require(
        error <= size / 2 + 1e-12, f"the error is {error:.3g}, for a function of size {size:.3g}"
    )


def is_unbiased(subject: Subject, case: Case) -> None:
    """Under symmetric noise, the coefficients of a function in the space are right on average."""
    # Opposite errors cancel exactly in most decoders, so that a small bias stands out.
    plus, minus = (_noisy_fits(subject, case, sign) for sign in (1.0, -1.0))
    pairs = np.mean([[_coefficients(fit, case) for fit in fits] for fits in (plus, minus)], axis=0)
    truth = case["coefficients"]
    tolerance = 1e-5 * (1 + np.abs(truth).max()) + 8 * pairs.std(axis=0, ddof=1) / _REPEATS**0.5
    require_close(pairs.mean(axis=0), truth, tolerance, "the mean coefficients")


def states_its_error_honestly(subject: Subject, case: Case) -> None:
    """The covariance's trace is no less than a fifth of the mean squared error."""
    fits = _noisy_fits(subject, case, 1.0)
    errors = [np.sum((_coefficients(fit, case) - case["coefficients"]) ** 2) for fit in fits]
    actual, stated = np.mean(errors), np.mean([np.trace(np.asarray(f.covariance)) for f in fits])
    require(actual <= 5 * stated, f"the mean squared error is {actual:.3g}, not {stated:.3g}")


def ignores_noise_if_it_says_so(subject: Subject, case: Case) -> None:
    """With ``needs_noise = False``, the coefficients do not depend on `noise_std`."""
    if getattr(subject.component, "needs_noise", True):
        raise NotApplicable("it needs the noise")
    context = _context(subject, case)
    level = attrs.evolve(context, noise_std=np.ones_like(context.noise_std))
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


def _is_stable(design: Any) -> bool:
    rows = design.space.evaluate(design.points) * np.sqrt(design.weights)[:, None]
    return len(rows) >= design.space.size and np.linalg.cond(rows) < 10


def _context(subject: Subject, case: Case, noise: float = 1.0, draw: int = 0) -> DecoderContext:
    design, counts = case["design"], case["counts"]
    errors = np.random.default_rng([design.seed, draw]).standard_normal(len(counts))
    exact = design.space.evaluate(design.points) @ case["coefficients"]
    return DecoderContext(
        inputs=design.inputs,
        space=design.space,
        points=design.points,
        weights=design.weights,
        counts=counts,
        means=exact + noise * errors * case["noise_std"] / np.sqrt(counts),
        noise_std=case["noise_std"],
    )


def _noisy_fits(subject: Subject, case: Case, sign: float) -> list[Fit]:
    contexts = (_context(subject, case, sign, draw) for draw in range(_REPEATS))
    return [checked.decode(subject.component, context) for context in contexts]


def _coefficients(fit: Fit, case: Case) -> Floats:
    """Of the design's own functions, if the decoder chose others."""
    space: Any = case["design"].space
    if fit.space is space:
        return fit.coefficients
    chosen: Any = fit.space
    return (space.indices[:, None] == chosen.indices).all(axis=2) @ fit.coefficients


def _call(decoder: Any, context: DecoderContext) -> list[Any]:
    return [checked.decode(decoder, context).coefficients]


_mild_cases = partial(_cases, extremes=False)
PROMISES = [
    Promise(gives_a_fit_with_a_valid_covariance, _cases),
    Promise(recovers_members_of_the_space, _cases, _SHRINKS),
    Promise(learns_from_noiseless_runs, _mild_cases, examples=10),
    Promise(is_unbiased, _mild_cases, _SHRINKS, examples=10),
    Promise(states_its_error_honestly, _mild_cases, _SHRINKS, examples=10),
    Promise(ignores_noise_if_it_says_so, _mild_cases, examples=10),
    *common_promises(_mild_cases, _context, _call),
]
