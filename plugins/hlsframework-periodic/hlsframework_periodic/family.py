"""The ``periodic`` family."""

from numbers import Integral

import attrs
import numpy as np
import scipy

from hlsframework import InputError
from hlsframework.contracts import FamilyContext, Inputs, RestoreContext
from hlsframework_periodic.regression import regress
from hlsframework_periodic.waves import Floats, Oscillation, Terms

_MAX_HARMONICS = 20
_CYCLES = 2, 100  # sought across the range of the points. Polynomials serve well for fewer
_STEPS_PER_CYCLE = 8  # a peak of the periodogram is about one cycle wide
_FINE_STEPS = 65  # round the peak, which leave the phase off by under 0.01 radians at either end
_POINTS_PER_CYCLE = 3
_MAX_SEARCHED = 2000  # points, beyond which an even selection of them is searched
_FALSE_ALARM = 1e-3


def _harmonics(value: object) -> int:
    if not isinstance(value, Integral) or not 1 <= int(value) <= _MAX_HARMONICS:
        raise InputError(
            f"harmonics must be a whole number from 1 to {_MAX_HARMONICS}, not {value!r}."
        )
    return int(value)


@attrs.frozen(kw_only=True)
class Periodic:
    """A smooth trend plus an oscillation along one input, whose period is found from the runs.

    Parameters
    ----------
    harmonics : int
        Multiples of the frequency to fit. More follow a sharper wave.
    """

    harmonics: int = attrs.field(default=3, converter=_harmonics)

    def prepare(self, context: FamilyContext) -> "Tuned | None":
        """The family with its input and period fixed, or None if nothing oscillates."""
        trend = _trend(context.inputs)
        rows = slice(None, None, -(-len(context.points) // _MAX_SEARCHED))
        points, means = context.points[rows], context.means[rows]
        values = trend.evaluate(points)
        residuals = means - values @ np.linalg.lstsq(values, means)[0]
        freedom = len(points) - values.shape[1] - 2
        if freedom < 1 or residuals.std() <= 1e-12 * np.abs(means).max():
            return None
        columns = zip(trend.standardised(points).T, context.inputs.marginals, strict=True)
        peaks = [
            (*_peak(t, residuals, freedom), axis)
            for axis, (t, marginal) in enumerate(columns)
            if not marginal.discrete and np.ptp(t) > 0
        ]
        if not peaks or min(peaks)[0] > np.log(_FALSE_ALARM / len(peaks)):
            return None
        _, frequency, axis = min(peaks)
        return Tuned(attrs.evolve(trend, axis=axis, frequency=frequency, harmonics=self.harmonics))

    def fit(self, context: FamilyContext) -> Oscillation:
        return (self.prepare(context) or Tuned(_trend(context.inputs))).fit(context)

    @staticmethod
    def restore(context: RestoreContext) -> Oscillation:
        state = context.state
        arrays = {name: state[name] for name in ("coefficients", "root", "misfit")}
        return Oscillation(terms=Terms(**state["terms"]), **arrays)

    @staticmethod
    def example_mean(inputs: Inputs, points: Floats) -> Floats:
        s = _trend(inputs).standardised(points)
        return np.sin(20 * s[:, 0]) + s.sum(axis=1) / 2


@attrs.frozen
class Tuned:
    """The family once its `terms` are chosen. It holds nothing else of the runs."""

    terms: Terms

    def fit(self, context: FamilyContext) -> Oscillation:
        return regress(self.terms, context.points, context.means, context.variances)


def _trend(inputs: Inputs) -> Terms:
    low, high = np.array([m.quantile(np.array([0.1, 0.9])) for m in inputs.marginals]).T
    return Terms(centre=(low + high) / 2, spread=np.where(high > low, high - low, 1.0))


def _peak(t: Floats, residuals: Floats, freedom: int) -> tuple[float, float]:
    """The log chance that noise gives so high a peak of the periodogram, and its frequency.

    At one frequency, a wave explains more than the share p of normal noise with the chance
    (1 - p)^(freedom / 2), by the F test. That is multiplied by the number of frequencies tried.
    """
    most = np.clip(len(t) / _POINTS_PER_CYCLE, _CYCLES[0] + 1, _CYCLES[1])
    step = 2 * np.pi / np.ptp(t) / _STEPS_PER_CYCLE
    grid = step * np.arange(_CYCLES[0] * _STEPS_PER_CYCLE, most * _STEPS_PER_CYCLE)
    shares = scipy.signal.lombscargle(t, residuals, grid, normalize=True)
    fine = grid[shares.argmax()] + step * np.linspace(-1, 1, _FINE_STEPS)
    shares = scipy.signal.lombscargle(t, residuals, fine, normalize=True)
    unexplained = max(1 - shares.max(), np.finfo(float).eps)
    return np.log(len(grid)) + freedom / 2 * np.log(unexplained), float(fine[shares.argmax()])
