"""What a noise model promises."""

from functools import partial
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hlsframework._arrays import Floats, read_only
from hlsframework.contracts import Inputs, NoiseContext, NoiseFunction, checked
from hlsframework.testing.common import common_promises
from hlsframework.testing.examples import inputs_of, probes, ramp
from hlsframework.testing.runner import (
    NEGLIGIBLE,
    Case,
    Promise,
    Subject,
    require,
    require_close,
)
from hlsframework.testing.saving import saved_and_restored
from hlsframework.testing.strategies import mixed_laws, or_else, patterns, seeds

_TEST_POINTS = 200
_BIAS = 0.1  # allowed in the logarithm of the level, as from smoothing
_STANDARD_ERRORS = 5
_RISE = 20  # the factor by which the variance rises, where it has a trend
_UNITS = 2.0**20  # a power of two, by which arithmetic scales exactly


def gives_variances_that_are_not_negative(subject: Subject, case: Case) -> None:
    """Variances are finite and not negative, also for means far beyond those that it saw."""
    context = _context(subject, case)
    function, points = checked.fit_noise(subject.component, context), probes(context.inputs)
    for shift in (0, -10, 10):
        _variances(function, points, ramp(context.inputs, points) + shift)


def predicts_row_by_row(subject: Subject, case: Case) -> None:
    """The variance at a point does not depend on the other points."""
    context = _context(subject, case)
    function, points = checked.fit_noise(subject.component, context), probes(context.inputs)
    together = _along_the_mean(function, context.inputs, points)
    alone = [_along_the_mean(function, context.inputs, point[None])[0] for point in points]
    require_close(alone, together, 1e-6 * together.max(), "the variances, taken apart,")


def recovers_the_level(subject: Subject, case: Case) -> None:
    """For even noise the fitted variance is right on average, however rough each estimate is."""
    _require_level(subject, _context(subject, case, rise=1), share_of_zeros=0)


def copes_with_zeros(subject: Subject, case: Case) -> None:
    """Estimates of 0, as from rare events, count towards the level. All zeros give 0."""
    context = _context(subject, case, rise=1)
    silent = attrs.evolve(context, variances=0 * context.variances)
    largest = _call(subject.component, silent)[0].max()
    require(largest <= NEGLIGIBLE**2, f"all zeros gave a variance of {largest:.3g}")
    kept = context.rng.integers(2, size=len(context.points))
    sparse = attrs.evolve(context, variances=2 * kept * context.variances)
    _require_level(subject, sparse, share_of_zeros=0.5)


def follows_a_trend(subject: Subject, case: Case) -> None:
    """Of a rise in the variance along the mean and the inputs, it finds half, in logarithms."""
    context = _context(subject, case)
    fitted = _call(subject.component, context)[0]
    truth = _RISE ** ramp(context.inputs, probes(context.inputs, _TEST_POINTS))
    loud, quiet = truth >= np.quantile(truth, 2 / 3), truth <= np.quantile(truth, 1 / 3)
    rise = truth[loud].mean() / truth[quiet].mean()
    low, high = fitted[quiet].mean(), fitted[loud].mean()
    require(
        high > low * np.sqrt(rise),
        f"the variance rises {rise:.3g} times, and its fit from {low:.3g} to {high:.3g}. If it "
        "cannot vary, declare follows_trends = False",
    )


def scales_with_the_output(subject: Subject, case: Case) -> None:
    """In units a million times larger or smaller, the variances are the same to within 5%."""
    context = _context(subject, case)
    expected = _call(subject.component, context)[0]
    points = probes(context.inputs, _TEST_POINTS)
    for unit in (_UNITS, 1 / _UNITS):
        means, estimates = unit * context.means, unit**2 * context.variances
        scaled = attrs.evolve(_context(subject, case), means=means, variances=estimates)
        other = checked.fit_noise(subject.component, scaled)
        variances = _variances(other, points, unit * ramp(context.inputs, points)) / unit**2
        what = f"the variances, with the output times {unit:.3g},"
        require_close(variances, expected, 0.05 * expected, what)


def copes_with_few_points(subject: Subject, case: Case) -> None:
    """From one to five points, also with equal means, it gives finite variances, not all 0."""
    context = _context(subject, case)
    for each in (context, attrs.evolve(context, means=0 * context.means)):
        require(_call(subject.component, each)[0].any(), "it found no noise in noisy runs")


def is_restored_from_its_state(subject: Subject, case: Case) -> None:
    """Read back from a model file, and from one that it then wrote, it gives the same variances."""
    context = _context(subject, case)
    inputs, function = context.inputs, checked.fit_noise(subject.component, context)
    before = _along_the_mean(function, inputs, probes(inputs))
    for _ in range(2):
        function = saved_and_restored("noise", function, inputs, subject.field)
    after = _along_the_mean(function, inputs, probes(inputs))
    require_close(after, before, 1e-9 * before, "the restored variances")


def _require_level(subject: Subject, context: NoiseContext, share_of_zeros: float) -> None:
    """That the mean fitted variance is 1, as it is for the estimates."""
    level = _call(subject.component, context)[0].mean()
    # An estimate has the variance 2 / freedom, and more if it is 0 by chance. A model may weigh
    # the estimates equally or by their freedom, so the larger standard error counts.
    spreads = (2 / context.freedom + share_of_zeros) / (1 - share_of_zeros)
    weights = context.freedom / context.freedom.sum()
    variance = max(spreads.mean() / len(spreads), weights**2 @ spreads)
    factor = np.exp(_BIAS + _STANDARD_ERRORS * np.sqrt(variance))
    found = f"its mean variance is {level:.3g}, not 1 to within a factor of {factor:.3g}"
    require(1 / factor <= level <= factor, found)


@st.composite
def _cases(draw: st.DrawFn, subject: Subject, n_points: tuple[int, int] = (600, 800)) -> Case:
    return {
        "inputs": draw(or_else(subject.inputs, mixed_laws())),
        "n_points": (count := draw(st.integers(*n_points))),
        "freedom": draw(patterns(st.sampled_from([1.0, 0.5, 4.0, 50.0]), count)),
        "seed": draw(seeds()),
    }


def _context(subject: Subject, case: Case, rise: float = _RISE) -> NoiseContext:
    """The estimates that normal runs would give, whose variance is ``rise ** mean``."""
    inputs, rng = inputs_of(case["inputs"]), np.random.default_rng(case["seed"])
    points = inputs.sample(case["n_points"], rng, draws="independent")
    means, freedom = ramp(inputs, points), case["freedom"]
    return NoiseContext(
        inputs=inputs,
        points=points,
        counts=1 + freedom.astype(np.int64),
        means=means,
        variances=rise**means * rng.chisquare(freedom) / freedom,
        freedom=freedom,
        rng=rng,
    )


def _variances(function: NoiseFunction, points: Floats, means: Floats) -> Floats:
    variances = function.variance(read_only(points), read_only(means))
    shape = np.shape(variances)
    require(shape == means.shape, f"the variances have shape {shape}, not {means.shape}")
    sound = np.isfinite(variances) & (variances >= 0)
    at = np.argmin(sound)
    require(sound.all(), f"the variance is {variances[at]:.3g} where the mean is {means[at]:.3g}")
    return variances


def _along_the_mean(function: NoiseFunction, inputs: Inputs, points: Floats) -> Floats:
    return _variances(function, points, ramp(inputs, points))


def _call(model: Any, context: NoiseContext) -> list[Any]:
    function, inputs = checked.fit_noise(model, context), context.inputs
    return [_along_the_mean(function, inputs, probes(inputs, _TEST_POINTS))]


PROMISES = [
    Promise(gives_variances_that_are_not_negative, _cases, examples=10),
    Promise(predicts_row_by_row, _cases, examples=5),
    Promise(recovers_the_level, _cases, examples=10),
    Promise(copes_with_zeros, _cases, examples=5),
    Promise(follows_a_trend, _cases, (("follows_trends", False),), examples=10),
    Promise(scales_with_the_output, _cases, examples=5),
    Promise(copes_with_few_points, partial(_cases, n_points=(1, 5)), examples=10),
    Promise(is_restored_from_its_state, _cases, examples=5),
    *common_promises(_cases, _context, _call, examples=5),
]
