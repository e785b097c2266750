"""Warnings for the report, where one output's runs contradict what the fit assumes."""

import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import Inputs
from hlsframework.fitting.calibration import Correction, effective_count
from hlsframework.fitting.noise import Noise
from hlsframework.fitting.output_runs import HeldOut, OutputRuns
from hlsframework.inputs.marginals import is_constant

FEW_LEVELS = 5
_FAR = 5.0  # standard deviations: one normal run in two million
_MOST_CARRIERS, _CARRIED = 50, 0.6
_FEWEST_REPLICATED, _QUIET = 10, 0.01  # for normal noise the median is 0.45 of the mean, or more
# The share of the points that rare runs leave quiet. A noise level that merely varies can leave
# half of them so, as samplers crowd the edges, but it has points at every level in between.
_QUIET_SHARE = 0.75
_NOTABLE_FACTOR = 9.0  # on the variance, so three times on the error
_CURVES = {2: "a straight line", 3: "a parabola", 4: "a cubic", 5: "a quartic"}


def diagnose(runs: OutputRuns, noise: Noise, held_out: HeldOut, found: Correction) -> list[str]:
    corrected = HeldOut(held_out.values, found.applied(held_out.variances))
    warnings = [_about_rare_runs(runs, noise, corrected), _about_misfit(runs, held_out, found)]
    return [warning for warning in warnings if warning]


def _about_rare_runs(runs: OutputRuns, noise: Noise, held_out: HeldOut) -> str | None:
    """They show as means far from the fit, or as replicates that are mostly far too quiet."""
    if not noise.smooth.all():
        return None
    residuals = runs.means - held_out.values
    far = residuals**2 > _FAR**2 * (noise.smooth / runs.counts + held_out.variances)
    squares = (runs.weights * residuals) ** 2
    carriers = far.sum() if squares[far].sum() > _CARRIED * squares.sum() else np.inf
    if np.count_nonzero(seen := runs.freedom > 0) >= _FEWEST_REPLICATED:
        usual = np.quantile(
            runs.squares[seen] / runs.freedom[seen] / noise.smooth[seen], _QUIET_SHARE
        )
        if 0 < usual < _QUIET:
            carriers = min(
                carriers, effective_count(np.sqrt(runs.squares + runs.counts * residuals**2))
            )
    if carriers > min(_MOST_CARRIERS, len(runs) / 3):
        return None
    return (
        f"A few runs carry the mean: rare, large results at about {carriers:.0f} of {len(runs):,} "
        "points make up most of its variance. The error bars allow for those, but not for larger "
        "ones that have yet to be seen. If they are faults, make the simulator return NaN for "
        "them; if they are real, raise the budget."
    )


def _about_misfit(runs: OutputRuns, held_out: HeldOut, found: Correction) -> str | None:
    negligible = found.misfit <= 1e-6 * np.var(runs.means) or np.ptp(runs.means) == 0
    if found.understated < _NOTABLE_FACTOR or negligible:
        return None
    worst = runs.points[np.argmax(runs.weights * (runs.means - held_out.values) ** 2)]
    where = ", ".join(
        f"{n} = {x:.3g}" for n, x in zip(runs.recipe.inputs.names[:8], worst, strict=False)
    )
    mend = (
        "The mean may change abruptly there: narrow the inputs, or raise the budget"
        if runs.recipe.families
        else "Check the basis, the decoder and any constraint, or leave them to method 'auto'"
    )
    return (
        f"Held-out runs show an error {np.sqrt(found.understated):.2g} times what the fit "
        f"expected, most of all near {where}. The error bars have been widened evenly, and may "
        f"still be too narrow there. {mend}."
    )


def swept_levels(inputs: Inputs, points: Floats) -> Ints:
    """For each continuous input that the points take at a few levels only, how many; else 0."""
    levels = np.array([len(np.unique(column)) for column in points.T])
    continuous = np.array([not marginal.discrete for marginal in inputs.marginals])
    return np.where(continuous & (levels <= FEW_LEVELS) & (levels < len(points)), levels, 0)


def is_sweep(inputs: Inputs, points: Floats) -> bool:
    """Whether every continuous input is at a few levels, so that no run lies between them."""
    continuous = [not (each.discrete or is_constant(each)) for each in inputs.marginals]
    return any(continuous) and bool(swept_levels(inputs, points)[continuous].all())


def about_levels(inputs: Inputs, points: Floats) -> list[str]:
    levels = swept_levels(inputs, points)
    if not levels.any():
        return []
    shapes = ", ".join(
        f"{name!r} at {count} ({_CURVES.get(count, 'no change')})"
        for name, count in zip(inputs.names, levels.tolist(), strict=True)
        if count
    )
    return [
        "The runs take some inputs at only a few levels, and between these the fit can only "
        f"assume the simplest curve: {shapes}. The error bars do not cover anything else "
        "that happens there. Add levels, or declare such an input as the list of its values."
    ]
