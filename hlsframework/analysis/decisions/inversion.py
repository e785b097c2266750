"""The inputs that explain an observation: Bayes's rule, with the input law as the prior."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, distinct_rows
from hlsframework._errors import InputError
from hlsframework._text import aligned, printable
from hlsframework.analysis.decisions import arguments, tempering
from hlsframework.analysis.decisions.draws import draw_count, generator
from hlsframework.analysis.decisions.likelihood import Likelihood
from hlsframework.analysis.decisions.region import Cube, Rows, region
from hlsframework.analysis.levels import normal_reach
from hlsframework.models.record import FittedModel
from hlsframework.tables.frames import as_numbers

MAX_OBSERVED = 50  # outputs, as each point costs the cube of their number
_FEWEST_PARTICLES = 2000
_FEWEST_EFFECTIVE = 100  # draws, of which five lie beyond each end of a 90% interval
_IMPLAUSIBLE = 1e-3  # a p-value
_NOWHERE = -1e290  # the log likelihood outside the domain


@attrs.frozen(kw_only=True, eq=False)
class Calibration:
    """What observations say of the inputs. Print it, or give it to `Surrogate.plot`.

    Attributes
    ----------
    draws : dict of ndarray
        Equally likely posterior draws of every input, by name. A surrogate takes them as points.
    explained : bool
        Whether any inputs could plausibly have given the observations.
    effective_draws : float
        About how many independent draws these are worth.
    warnings : tuple of str
    """

    draws: dict[str, Any] = attrs.field(repr=False)
    explained: bool
    effective_draws: float
    warnings: tuple[str, ...]
    _unknown: tuple[str, ...] = attrs.field(repr=False)

    def interval(self, level: float = 0.95) -> dict[str, tuple[Any, ...]]:
        """For each input that is not fixed, (low, high), or its likeliest categories."""
        normal_reach(level)
        return {name: _interval(self.draws[name], level) for name in self._unknown}

    def __str__(self) -> str:
        rows = [(printable(name), _summary(self.draws[name])) for name in self._unknown]
        count = len(self.draws[self._unknown[0]])
        rows.append(
            ("Draws", f"{count:,}, worth about {self.effective_draws:,.0f} independent ones")
        )
        if not self.explained:
            rows.append(("Beware", "no inputs explain the observations"))
        return aligned(rows)


def calibrate(
    model: FittedModel, observed: Any, *, measurement_std: Any, fixed: Any, n: object, rng: Any
) -> Calibration:
    """See `Surrogate.calibrate`."""
    count, rng = draw_count(n, minimum=1), generator(rng)
    columns, values = _observations(model, observed)
    likelihood = Likelihood.of(model, columns, values, _errors(model, columns, measurement_std))
    law, inputs = region(model.inputs, fixed), model.inputs
    points, logs, effective = _posterior(likelihood, law, count, rng)
    points, effective = (
        points[rng.permutation(tempering.resample(logs, count, rng))],
        min(effective, count),
    )
    doubts = tuple(_misfits(*likelihood.best_p_values(points)))
    named = zip(inputs.names, inputs.marginals, points.T, strict=True)
    return Calibration(
        draws={name: arguments.as_given(marginal, x) for name, marginal, x in named},
        unknown=tuple(inputs.names[axis] for axis in law.free),
        explained=not doubts,
        effective_draws=effective,
        warnings=(*doubts, *_cautions(model, columns, law, effective)),
    )


def _posterior(
    likelihood: Likelihood, law: Rows | Cube, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Points, the logarithms of their weights, and their effective number."""
    if isinstance(law, Rows):
        first, group = distinct_rows(law.points)
        logs = likelihood.log(law.points[first])[group]
        return law.points, logs, tempering.effective_size(logs)

    def log_likelihood(unit: Floats) -> Floats:
        points, result = law.points(unit), np.full(len(unit), _NOWHERE)
        if (inside := law.inputs.contains(points)).any():
            result[inside] = likelihood.log(points[inside])
        return result

    size = -(-max(count, _FEWEST_PARTICLES) // tempering.ISLANDS)
    start = rng.permutation(law.sample(size * tempering.ISLANDS, rng))
    particles, weights = tempering.temper(log_likelihood, start, rng)
    logs = np.repeat(np.log(np.maximum(weights, 1e-300)), size)
    return (
        law.points(np.vstack(list(particles))),
        logs,
        tempering.effective_draws(particles, weights),
    )


def _misfits(of_mean: float, of_scatter: float) -> Iterator[str]:
    if of_mean < _IMPLAUSIBLE:
        yield (
            f"No inputs explain the observations: the nearest miss them with p = {of_mean:.1g}, "
            "and the draws only show where those are. Check the units, widen the inputs' ranges, "
            "fix fewer inputs, or raise measurement_std."
        )
    if of_scatter < _IMPLAUSIBLE:
        yield (
            "No inputs explain how much the observations differ from each other "
            f"(p = {of_scatter:.1g}). Raise measurement_std, or calibrate on each separately."
        )


def _cautions(
    model: FittedModel, columns: list[int], law: Rows | Cube, effective: float
) -> Iterator[str]:
    if effective < _FEWEST_EFFECTIVE:
        mend = "The input law has too few rows there" if isinstance(law, Rows) else "Raise n"
        yield (
            f"The draws are worth only about {effective:.0f} independent ones, too few to trust. "
            f"{mend}; a larger measurement_std also helps, if it is true."
        )
    if len(columns) > 1 and model.single_runs is None:
        yield (
            "The model holds no single runs, so the outputs' noises are taken to be independent. "
            "If they are not, the draws may be too close together."
        )


def _observations(model: FittedModel, observed: Any) -> tuple[list[int], Floats]:
    """The outputs that were observed, and their values, (n, columns)."""
    given = arguments.by_name(observed, "observed", f"{{{model.output_names[0]!r}: 25}}")
    if not 0 < len(given) <= MAX_OBSERVED:
        raise InputError(f"Give observations of 1 to {MAX_OBSERVED} outputs, not {len(given)}.")
    columns = [arguments.output_number(model, name) for name in given]
    values = [np.atleast_1d(as_numbers(y, f"The observed {name!r}")) for name, y in given.items()]
    for name, each in zip(given, values, strict=True):
        if each.ndim > 1 or not each.size or not np.isfinite(each).all():
            raise InputError(f"The observed {name!r} must be a finite number, or a list of them.")
    if len(counts := {len(each) for each in values}) > 1:
        raise InputError(
            f"The outputs have from {min(counts)} to {max(counts)} observations. An observation "
            "is of one run, so give as many for each output."
        )
    return columns, np.column_stack(values)


def _errors(model: FittedModel, columns: list[int], given: Any) -> Floats:
    """The measurement's standard deviation in each of `columns`."""
    stds = np.zeros(len(model.outputs))
    for name, std in (
        dict(given) if hasattr(given, "keys") else dict.fromkeys(columns, given)
    ).items():
        if (number := arguments.output_number(model, name)) not in columns:
            raise InputError(f"measurement_std names {name!r}, which was not observed. Remove it.")
        stds[number] = arguments.finite_number(std, "measurement_std")
    if stds.min() < 0:
        raise InputError(f"measurement_std must be 0 or more, not {stds.min():g}.")
    return stds[columns]


def _shares(labels: Any) -> dict[Any, float]:
    """The share of each label among `labels`, the commonest first."""
    return {label: count / len(labels) for label, count in Counter(labels).most_common()}


def _interval(draws: Any, level: float) -> tuple[Any, ...]:
    if draws.dtype != object:
        ends = [(1 - level) / 2, (1 + level) / 2]
        return tuple(np.quantile(draws, ends, method="inverted_cdf").tolist())
    found = _shares(draws)
    return tuple(found)[: np.searchsorted(np.cumsum(list(found.values())), level) + 1]


def _summary(draws: Any) -> str:
    if draws.dtype == object:
        return ", ".join(f"{label!r} {share:.0%}" for label, share in _shares(draws).items())
    (low, high), median = _interval(draws, 0.95), np.quantile(draws, 0.5, method="inverted_cdf")
    return f"median {median:.6g} (95% interval {low:.6g} to {high:.6g})"
