"""Warnings for the report that come from the runs themselves."""

from collections.abc import Sequence

import numpy as np

from hlsframework.contracts import Oracle
from hlsframework.runs.failures.codes import code_warnings
from hlsframework.runs.failures.region import failure_region
from hlsframework.runs.layout import optional_advice
from hlsframework.runs.moments import Moments, Observations
from hlsframework.runs.state import StudyState, commonest_causes
from hlsframework.runs.tally import ABSURD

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
SHARED_NOISE = (
    "The simulator says that its runs share random numbers (independent = False). Error bars "
    "assume that they do not, so they may be far too narrow. Give each run numbers of its own."
)
_NOTABLE_FAILURES = 0.01


def run_warnings(
    state: StudyState, inputs: Sequence[str], oracle: Oracle | None, *, noisy: bool, seeded: bool
) -> list[str]:
    """`noisy` is False if the user says that the simulator has no noise, and `seeded` if it was
    seen to use none of the randomness that it was given."""
    assert state.layout is not None
    ids, _, values, _ = state.single_runs()
    found = [
        about_absurd_results(state),
        _about_failures(inputs, state),
        _about_rare_names(state.survey.rare_names()),
        *code_warnings(values, state.layout.proper, lambda row: f"run {ids[row]}", of_study=True),
    ]
    if noisy and getattr(oracle, "noisy", True):
        data = state.observations(apart=False)
        found += [
            _about_replicates(oracle, data.moments.pooled(), seeded),
            _about_constants(data),
            None if getattr(oracle, "independent", True) else SHARED_NOISE,
        ]
    return [warning for warning in found if warning]


def _about_rare_names(names: list[str]) -> str | None:
    if not names:
        return None
    return (
        f"Most runs did not give {', '.join(map(repr, names[:5]))}, which is therefore no output. "
        "To fit it where it is given, declare it with hls.Output(optional=True)."
    )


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


def _about_failures(inputs: Sequence[str], state: StudyState) -> str | None:
    if not state.failed:
        return None
    made, succeeded = state.attempts()
    points = state.tallies[-1].plan.points
    cause = commonest_causes(state.messages.values())[0][0][:200]
    count = f"{state.failed:,} of {state.told:,} runs failed (most often: {cause})."
    count = f"{count} {optional_advice(state.culprits)}".strip()
    if region := failure_region(tuple(inputs), points, made, made - succeeded):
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


def _about_replicates(oracle: Oracle | None, moments: Moments, seeded: bool) -> str | None:
    if moments.squares.any():
        return None if seeded or not getattr(oracle, "seeded", True) else UNUSED_SEED
    repeated = moments.mean[moments.count > 1]
    # Outputs that take few values, such as rare events, can agree by chance.
    if len(repeated) < 3 or len(np.unique(repeated, axis=0)) <= len(repeated) / 2:
        return None
    return (
        f"All {len(repeated):,} points that were run more than once gave identical replicates. "
        "If the simulator is random, it ignores its seed, and this is a fit of one realisation, "
        "not of the mean. If it has no noise, say so with noise_std=0."
    )


def _about_constants(data: Observations) -> str | None:
    for part in (parts := data.parts()):
        moments = part.data.moments.pooled()
        runs, single = int(moments.count.sum()), part.declared.grid is None
        if single and runs >= 10 and not (np.ptp(moments.mean) or moments.squares.any()):
            label = repr(part.name) if part.name else part.columns.stop
            which = f" for output {label}" if len(parts) > 1 else ""
            return (
                f"All {runs:,} runs gave {moments.mean[0, 0] * part.unit:g}{which}, so its error "
                f"bars are about 0. An event as common as 1 in {runs // 3:,} runs could have been "
                "missed. If there may be one, raise the budget."
            )
    return None
