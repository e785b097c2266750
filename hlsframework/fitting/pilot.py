"""A first linear fit, and the noise that it and the replicates show together."""

import numpy as np

from hlsframework.fitting.calibration import with_shown_misfit
from hlsframework.fitting.linear import LinearFit, draft_linear, fit_linear
from hlsframework.fitting.noise import Noise, first_noise, noise_is_settled, refined_noise
from hlsframework.fitting.output_runs import HeldOut, OutputRuns

_FEW_REPLICATES, _AMPLE_REPLICATES = 0.1, 2  # degrees of freedom a point
_FEWEST_POINTS = 10  # from which the noise could be learnt as a function of the mean
_MOST_PASSES = 3
_SETTLED = 0.4  # the spread of the changes in the log variance, below which weights hardly change


def pilot_fit(runs: OutputRuns, *, draft: bool) -> tuple[LinearFit, Noise]:
    fit = draft_linear if draft else fit_linear
    by_inputs_alone = runs.freedom.mean() >= _AMPLE_REPLICATES and (
        not runs.recipe.adaptive or len(runs) < _FEWEST_POINTS
    )
    noise = first_noise(runs, rough=not by_inputs_alone)
    linear = fit(runs, noise)
    if by_inputs_alone or noise_is_settled(runs, noise):
        return linear, noise
    if runs.freedom.mean() < _FEW_REPLICATES and linear.expansion.shrunk:
        # Not knowing where the noise is, the fit has chased it there, and its residuals are small.
        # So whole left-out residuals are taken for noise, until the weights stop changing.
        for _ in range(_MOST_PASSES):
            whole = HeldOut(linear.left_out.values, np.zeros(len(runs)))
            before, noise = noise, refined_noise(runs, noise, whole, linear.steady_values)
            if _change(runs, before, noise) < _SETTLED:
                break
            linear = fit(runs, noise)
    left_out = with_shown_misfit(runs, noise, linear.left_out)
    refined = refined_noise(runs, noise, left_out, linear.steady_values, linear.fit.misfit)
    # A draft plans runs and may be judged against other families, so it must have fair weights.
    stale = draft and _change(runs, noise, refined) > _SETTLED
    return draft_linear(runs, refined, linear) if stale else linear, refined


def _change(runs: OutputRuns, before: Noise, after: Noise) -> float:
    changes = np.log(after.smooth + 1e-300) - np.log(before.smooth + 1e-300)
    return float(np.sqrt(np.cov(changes, aweights=runs.weights, ddof=0)))
