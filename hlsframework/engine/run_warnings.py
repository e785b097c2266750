"""Warnings for the report that come from the runs themselves."""

import numpy as np

from hlsframework.engine.setup import Setup
from hlsframework.runs.failure_region import failure_region
from hlsframework.runs.moments import Moments
from hlsframework.runs.rounds import ABSURD
from hlsframework.runs.state import StudyState, commonest_causes

COPIED_GENERATOR = (
    "The simulator holds a random generator of its own. Every worker got a copy, so runs on "
    "different workers can be identical replicates, and the error bars too narrow. Draw from the "
    "rng or seed that the simulator is given."
)
UNUSED_SEED = (
    "The simulator is noisy, but never used the rng or seed that it was given. The study cannot "
    "be repeated, and if the simulator seeds itself, its calls give identical noise and the "
    "error bars are wrong. Draw all randomness from the rng or seed."
)
_NOTABLE_FAILURES = 0.01


def run_warnings(setup: Setup, state: StudyState, *, seeded: bool) -> list[str]:
    """`seeded` is False if the simulator was seen to use none of the randomness it was given."""
    found = [about_absurd_results(state), _about_failures(setup, state)]
    if setup.recipe.noise_std != 0 and getattr(setup.oracle, "noisy", True):
        moments = state.moments(state.tallies).pooled()
        found += [_about_replicates(setup, moments, seeded), _about_constants(moments)]
    return [warning for warning in found if warning]


def about_absurd_results(state: StudyState) -> str | None:
    if not (absurd := sorted(state.absurd().items())):
        return None
    named = ", ".join(f"run {run} gave {value:g}" for run, value in absurd[:5])
    more = f", and {len(absurd) - 5:,} more" if len(absurd) > 5 else ""
    return (
        f"Results over {ABSURD:g} times the size of the others were left out of the fit: {named}"
        f"{more}. If the simulator overflows there, the fit is of the runs in which it does not. "
        "To correct one, tell it again with replace=True, or `hls tell --replace`."
    )


def _about_failures(setup: Setup, state: StudyState) -> str | None:
    if not state.failed:
        return None
    made, succeeded = state.attempts()
    points = state.tallies[-1].plan.points
    cause = commonest_causes(state.messages.values())[0][0][:200]
    count = f"{state.failed:,} of {state.told:,} runs failed (most often: {cause})."
    if region := failure_region(setup.inputs.names, points, made, made - succeeded):
        effect = "is an extrapolation" if region.inside > 0.95 else "may be biased"
        return (
            f"{count} They gather in the region {region.rule}: {region.inside:.0%} of runs failed "
            f"there, and {region.outside:.0%} elsewhere. The fit there {effect}, and the mean and "
            "other statistics may be biased. Mend the simulator, or narrow the inputs."
        )
    if state.failed < _NOTABLE_FAILURES * state.told:
        return None
    return (
        f"{count} No region of the inputs stands out. The fit is the mean of the runs that "
        "succeed, which is biased if failing has to do with the result, as a timeout often does."
    )


def _about_replicates(setup: Setup, moments: Moments, seeded: bool) -> str | None:
    if moments.squares.any():
        return None if seeded or not getattr(setup.oracle, "seeded", True) else UNUSED_SEED
    repeated = moments.mean[moments.count > 1]
    # Outputs that take few values, such as rare events, can agree by chance.
    if len(repeated) < 3 or len(np.unique(repeated, axis=0)) <= len(repeated) / 2:
        return None
    return (
        f"All {len(repeated):,} points that were run more than once gave identical replicates. "
        "If the simulator is random, it ignores its seed, and this is a fit of one realisation, "
        "not of the mean. If it has no noise, say so with noise_std=0."
    )


def _about_constants(moments: Moments) -> str | None:
    means, runs = moments.mean[moments.count > 0], int(moments.count.sum())
    constant = np.flatnonzero((np.ptp(means, axis=0) == 0) & ~moments.squares.any(axis=0))
    if not len(constant) or runs < 10:
        return None
    which = f" for output {constant[0] + 1}" if means.shape[1] > 1 else ""
    return (
        f"All {runs:,} runs gave {means[0, constant[0]]:g}{which}, so its error bars are about 0. "
        f"An event as common as 1 in {runs // 3:,} runs could have been missed. If there may be "
        "one, raise the budget."
    )
