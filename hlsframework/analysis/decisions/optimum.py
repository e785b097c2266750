"""The best inputs, and how good they really are.

The point x* that looks best owes some of that to the fit's error, so f(x*) flatters it. A
parametric bootstrap measures by how much. For each plausible error e, the search is repeated on
f + e, and at its winner x the error is noted in standard errors: t = -e(x) / std(x). Then

    value = f(x*) + mean(t) std(x*) - `local_bias`,

and the interval reaches to the upper quantile of t. Its hopeful end takes no luck off, because a
fit that smooths also makes a sharp optimum look worse than it is. The error of the local bias adds
to both ends in quadrature.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, distinct_rows
from hlsframework._errors import InputError
from hlsframework._text import aligned, printable
from hlsframework.analysis.decisions import arguments
from hlsframework.analysis.decisions.draws import drawn_errors
from hlsframework.analysis.decisions.local_bias import local_bias
from hlsframework.analysis.decisions.region import Rows, region, unbounded_ends
from hlsframework.analysis.decisions.search import TAIL, Goal, search
from hlsframework.analysis.levels import normal_reach
from hlsframework.models.record import FittedModel

_DRAWS = 500  # each is used with both signs
_MOST_RIVALS = 8192
_HOPELESS = 4.0  # standard errors, which one draw in 30,000 exceeds
_SLIGHT = 0.01  # of the output's standard deviation over the points searched
_STEPS = 65  # along an input, to see whether it matters


@attrs.frozen(kw_only=True, eq=False)
class Optimum:
    """The best inputs that a search found. Print it, or give it to `Surrogate.plot`.

    Attributes
    ----------
    point : dict
        Every input by name, the fixed ones included.
    output : str
    value : float
        The output's mean there, allowing for having picked the point that looked best.
    interval : (float, float)
        It holds the true mean there with about the probability that was asked for, `level`.
    possible_gain : float
        With about that probability, no other point is better by more than this.
    hardly_matter : tuple of str
        The inputs that can each be moved alone over their range at no real loss.
    feasibility : float
        The chance that the true means there meet the bounds on outputs.
    warnings : tuple of str
    """

    point: dict[str, Any]
    output: str
    value: float
    interval: tuple[float, float]
    possible_gain: float
    hardly_matter: tuple[str, ...]
    feasibility: float
    warnings: tuple[str, ...]
    _level: float = attrs.field(repr=False)
    _fixed: tuple[str, ...] = attrs.field(repr=False)

    def __str__(self) -> str:
        (low, high), level = self.interval, f"{100 * self._level:g}%"
        rows = [
            (printable(n), arguments.spelled(x) + remark(self, n)) for n, x in self.point.items()
        ]
        rows += [
            (
                f"Mean {printable(self.output)}",
                f"{self.value:.6g} ({level} interval {low:.6g} to {high:.6g})",
            ),
            ("Left to gain", f"at most {self.possible_gain:.3g}, with probability {level}"),
        ]
        if self.feasibility < 1:
            rows.append(("Bounds", f"met with probability {self.feasibility:.0%}"))
        return aligned(rows)


def remark(best: Optimum, name: str) -> str:
    """What to write after an input, in print and in a plot, if it was not simply chosen."""
    return " (fixed)" * (name in best._fixed) + " (hardly matters)" * (name in best.hardly_matter)


def optimum(
    model: FittedModel, output: object, sign: float, *, fixed: Any, subject_to: Any, level: float
) -> Optimum:
    """Where `sign` times the output is least. See `Surrogate.minimize`."""
    reach, rng = normal_reach(level), np.random.default_rng(0)
    number, (low, high) = arguments.output_number(model, output), _bounds(model, subject_to)
    goal = Goal(model=model, output=number, sign=sign, low=low, high=high)
    law, own = region(model.inputs, fixed), model.outputs[number]
    points, at_cut = (law.points, False) if isinstance(law, Rows) else search(goal, law, rng)
    points = _feasible(goal, points[np.argsort(goal.scores(points), kind="stable")])[:_MOST_RIVALS]
    values, std = sign * own.value(points), np.sqrt(own.predictor.variance(points))
    rivals, limits = _rivals(points, values, std), np.sort([sign * own.lower, sign * own.upper])
    errors = drawn_errors(own, points[rivals], _DRAWS, rng)
    luck, gains = _bootstrap(values[rivals], std[rivals], errors, limits)
    bias, bias_std = local_bias(model, number, points[:1])
    reaches = np.array([reach, max(np.quantile(luck, (1 + level) / 2), reach)])
    better, worse = np.hypot(reaches * std[0], reach * bias_std)
    shifts = np.array([max(luck.mean(), 0) * std[0], -better, worse])
    value, *ends = np.clip(sign * (values[0] + shifts) - bias, own.lower, own.upper)
    slight = max(std[0], _SLIGHT * values.std())
    named = zip(model.inputs.names, model.inputs.marginals, points[:1].T, strict=True)
    cut = (
        f"The best point lies where the search stops, {TAIL:.1%} from the end of an unbounded "
        "input's law. The fit goes on improving beyond it. Fix that input, or give it bounds."
    )
    return Optimum(
        point={name: arguments.as_given(each, x).tolist()[0] for name, each, x in named},
        output=model.output_names[number],
        value=float(value),
        interval=(float(min(ends)), float(max(ends))),
        possible_gain=float(np.quantile(gains, level)),
        hardly_matter=tuple(
            model.inputs.names[axis] for axis in law.free if _is_flat(goal, points[0], axis, slight)
        ),
        feasibility=_feasibility(goal, points[:1], rng),
        level=level,
        fixed=tuple(name for axis, name in enumerate(model.inputs.names) if axis not in law.free),
        warnings=(cut,) * at_cut,
    )


def _rivals(points: Floats, values: Floats, std: Floats) -> Ints:
    """The rows of the distinct points that some error could make beat the first, which leads."""
    rows = distinct_rows(points)[0]
    return rows[values[rows] - values[0] <= _HOPELESS * (std[rows] + std[0])]


def _bootstrap(
    values: Floats, std: Floats, errors: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """For each error, t at its winner, and by how much that winner beats the first point."""
    errors = np.hstack([errors, -errors])
    plausible = values[:, None] + errors
    winners, each = plausible.argmin(axis=0), np.arange(errors.shape[1])
    luck = -errors[winners, each] / np.where(std > 0, std, np.inf)[winners]
    return luck, np.clip(plausible[0], *limits) - np.clip(plausible[winners, each], *limits)


def _is_flat(goal: Goal, best: Floats, axis: int, slight: float) -> bool:
    """Whether moving one input keeps the bounds, and changes the output by `slight` at most."""
    model, marginal = goal.model, goal.model.inputs.marginals[axis]
    first, last = TAIL * unbounded_ends(marginal)
    unit = np.linspace(first, 1 - last, _STEPS)
    along = marginal.quadrature()[0] if marginal.categorical else marginal.quantile(unit)
    line = np.where(np.arange(len(best)) == axis, along[:, None], best)
    if (inside := model.inputs.contains(line)).mean() <= 0.5:  # the domain leaves it little room
        return False
    values = model.value(np.vstack([best, line[inside]]))
    return bool(np.ptp(values[:, goal.output]) <= slight and not goal.excess(values).any())


def _feasibility(goal: Goal, best: Floats, rng: np.random.Generator) -> float:
    model = goal.model
    drawn = np.repeat(model.value(best), 2 * _DRAWS, axis=0)
    for number in np.flatnonzero(np.isfinite(goal.low) | np.isfinite(goal.high)):
        errors = drawn_errors(model.outputs[number], best, _DRAWS, rng)[0]
        drawn[:, number] += np.concatenate([errors, -errors])
    return float(np.mean(~goal.excess(np.clip(drawn, *model.bounds)).any(axis=1)))


def _feasible(goal: Goal, points: Floats) -> Floats:
    """Those of `points`, which are ranked, that meet the bounds."""
    values = goal.model.value(points)
    if (missed := goal.excess(values) > 0).any(axis=1).all():
        names = goal.model.output_names
        nearest = " and ".join(
            f"{names[k]!r} is {values[0, k]:.6g}" for k in np.flatnonzero(missed[0])
        )
        raise InputError(
            f"No inputs were found that meet the bounds. At the nearest, {nearest}. Loosen the "
            "bounds, or fix fewer inputs."
        )
    return points[~missed.any(axis=1)]


def _bounds(model: FittedModel, subject_to: Mapping[str, Any] | None) -> Floats:
    """The low and the high bound of each output, (2, outputs)."""
    bounds = np.tile([[-np.inf], [np.inf]], len(model.outputs))
    for name, pair in arguments.by_name(subject_to, "subject_to", "{'wait': (None, 5)}").items():
        number = arguments.output_number(model, name)
        try:
            low, high = [] if isinstance(pair, str) else list(pair)
            bounds[:, number] = -np.inf if low is None else low, np.inf if high is None else high
        except (TypeError, ValueError):
            bounds[:, number] = np.nan
        if not bounds[0, number] < bounds[1, number]:
            raise InputError(
                f"The bounds on {name!r} are {pair!r}. Give (low, high) with low below high, and "
                "None for a side that has no bound."
            )
    return bounds
