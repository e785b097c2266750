"""From a fit of the values alone to one of the values and their sound gradients."""

import attrs

from hlsframework.contracts.given_gradients import differentiable
from hlsframework.fitting.gradients.agreement import checked_against_values
from hlsframework.fitting.gradients.derivatives import FEWEST_POINTS, Derivatives
from hlsframework.fitting.gradients.joint_noise import JointNoise
from hlsframework.fitting.linear import LinearFit, draft_linear
from hlsframework.fitting.noise import Noise
from hlsframework.fitting.output_runs import OutputRuns

_PASSES = 2  # without replicates, the first fit's own errors pass for the gradients' noise
_VALUES_ONLY = "This decoder fits values only, so the gradients were left out. Use 'auto'."


@attrs.frozen(eq=False)
class Joined:
    """The `runs`, with any gradients that are to be fitted, and a `pilot` fit of them all."""

    runs: OutputRuns
    pilot: LinearFit
    noise: JointNoise | None = None
    warnings: tuple[str, ...] = ()


def joined(runs: OutputRuns, pilot: LinearFit, noise: Noise, *, rough: bool) -> Joined:
    """`pilot` and `noise` are those of the values. A `rough` result serves planning."""
    if not runs.derivatives:
        return Joined(runs, pilot)
    if not getattr(runs.recipe.decoder, "uses_gradients", False):
        return Joined(runs, pilot, warnings=(_VALUES_ONLY,))
    usable = differentiable(runs.recipe.inputs)
    warnings = _about_strays([by for by in runs.derivatives if by not in usable])
    runs = attrs.evolve(
        runs, derivatives={by: each for by, each in runs.derivatives.items() if by in usable}
    )
    derivatives = Derivatives.of(runs) if runs.derivatives else None
    warnings += _about_missing(
        [name for name in runs.derivatives if not derivatives or name not in derivatives.columns]
    )
    if derivatives is None:
        return Joined(runs, pilot, warnings=warnings)
    verdict = checked_against_values(derivatives, pilot.expansion)
    warnings += verdict.warnings()
    if not verdict.sound:
        return Joined(runs, pilot, warnings=warnings)
    derivatives, own = derivatives.only(verdict.sound), noise[derivatives.rows]
    for _ in range(1 if rough else _PASSES):
        joint = JointNoise.of(derivatives, own, pilot.expansion, rough=rough)
        runs = attrs.evolve(runs, gradients=joint.of_means(derivatives, own))
        pilot = draft_linear(runs, noise)
        if joint.exact:
            break
    return Joined(runs, pilot, joint, warnings)


def _about_strays(names: list[str]) -> tuple[str, ...]:
    """A table may name a column as a derivative by anything."""
    warning = (
        f"The derivatives by {', '.join(map(repr, names[:8]))} were left out, as no continuous "
        "input has that name. To fit such a column as an output, name it without the sign ∂."
    )
    return (warning,) * bool(names)


def _about_missing(names: list[str]) -> tuple[str, ...]:
    warning = (
        f"The gradients by {', '.join(map(repr, names[:8]))} were left out, as too few points have "
        f"them. They need {FEWEST_POINTS}, and half of those that have any."
    )
    return (warning,) * bool(names)
