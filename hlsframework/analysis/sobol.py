"""Sobol indices: the shares of the variance that inputs, or groups of them, account for."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework._errors import HLSWarning, InputError, suggest
from hlsframework._text import printable
from hlsframework.analysis.anova import Anova, anova
from hlsframework.analysis.curves import CurveAnova
from hlsframework.analysis.levels import normal_reach
from hlsframework.models.named import NamedOutputs
from hlsframework.models.record import drop_lone_output


@attrs.frozen(kw_only=True, eq=False)
class SobolIndices:
    """Shares of the variance of E[y | x]. Each array is (names,), or (names, outputs).

    For a curve they are the shares of its variance summed over the grid.

    Attributes
    ----------
    names : tuple of str
        The inputs, or the groups.
    first : ndarray
        The share that each explains alone. NaN for an output that does not vary.
    total : ndarray
        The share that each has a part in, its interactions included.
    first_interval, total_interval : (ndarray, ndarray)
        The low and high ends of intervals at `level`.
    level : float
    output_names : tuple of str
    along : SobolIndices or None
        If the only output is a curve, the indices of each of its values: (names, len(grid)).
    """

    names: tuple[str, ...]
    first: Floats
    total: Floats
    first_interval: tuple[Floats, Floats]
    total_interval: tuple[Floats, Floats]
    level: float
    output_names: tuple[str, ...]
    along: "SobolIndices | None" = attrs.field(default=None, repr=False)

    def __str__(self) -> str:
        header = [f"{kind} ({100 * self.level:g}% interval)" for kind in ("first", "total")]
        rows: list[tuple[str, ...]] = []
        for output, name in enumerate(self.output_names):
            rows.append((f"{printable(name)}:" if len(self.output_names) > 1 else "", *header))
            rows += table(self, output)
        width = max(len(row[0]) for row in rows)
        return "\n".join(f"{name:{width}}  {first:24}  {total}" for name, first, total in rows)


def of_output(indices: SobolIndices, output: int) -> Floats:
    """Shape (first or total, estimate or low or high, names)."""
    columns = [indices.first, *indices.first_interval, indices.total, *indices.total_interval]
    return np.reshape(columns, (2, 3, len(indices.names), -1))[..., output]


def table(indices: SobolIndices, output: int) -> list[tuple[str, ...]]:
    """One output's indices as rows of text: name, first, total."""
    cells = [
        [
            "undefined" if np.isnan(x) else f"{x:.3f} ({low:.3f} to {high:.3f})"
            for x, low, high in k.T
        ]
        for k in of_output(indices, output)
    ]
    return list(zip(map(printable, indices.names), *cells, strict=True))


def sobol_indices(outputs: NamedOutputs, groups: Any, level: float) -> SobolIndices:
    """The indices of every output, for each of the `groups`, or else for each input."""
    model, inputs = outputs.model, outputs.model.inputs
    if not inputs.independent:
        raise InputError(
            "Sobol indices need independent inputs: under a dependent law or on an irregular "
            "domain the variance does not split into shares. Use gradient() for sensitivities, or "
            "fit in terms of independent inputs."
        )
    reach = normal_reach(level)
    names, members = _groups(groups, inputs.names)
    columns, along = [], None
    for number, (name, readout) in enumerate(zip(outputs.names, outputs.readouts, strict=True)):
        if not readout.count:
            columns.append(np.full((3, 2 * len(names)), np.nan))
            continue
        if readout.grid is None:
            output = model.outputs[outputs.spans[number][0]]
            parts, misfit = anova(inputs, output, members), output.misfit
        else:
            curve = CurveAnova.of(outputs.only([number]).scalars, readout, members)
            parts, misfit = curve.overall(), float(readout.truncation.mean())
            if len(outputs.names) == 1:
                pairs = zip(curve.along(), readout.truncation, strict=True)
                shares = [_shares(*pair, reach) for pair in pairs]
                along = _indices(shares, names, level, outputs.column_names)
        columns.append(_shares(parts, misfit, reach))
        if doubt := _doubt(parts):
            subject = "The fit" if len(outputs.names) == 1 else f"Output {name!r}"
            warnings.warn(f"{subject} {doubt}", HLSWarning, stacklevel=3)
    return attrs.evolve(_indices(columns, names, level, outputs.names), along=along)


def _indices(
    columns: list[Floats], names: tuple[str, ...], level: float, output_names: tuple[str, ...]
) -> SobolIndices:
    first, total = np.split(drop_lone_output(np.stack(columns, axis=-1)), 2, axis=1)
    return SobolIndices(
        names=names,
        first=first[0],
        total=total[0],
        first_interval=(first[1], first[2]),
        total_interval=(total[1], total[2]),
        level=level,
        output_names=output_names,
    )


def _shares(parts: Anova, misfit: float, reach: float) -> Floats:
    """Rows of estimates, low ends and high ends, by the delta method."""
    count, variance = len(parts.parts) - 1, parts.variance
    if variance == 0:
        return np.full((3, count), np.nan)
    shares = parts.parts[1:] / variance
    margin = reach * parts.std(np.column_stack([-shares, np.eye(count)])) / variance
    # What the basis misses may belong wholly to an input, or not at all.
    seen = variance / (variance + misfit)
    high = (np.maximum(shares, 0) + margin) * seen + (1 - seen)
    # A posterior's own spread gives every input a share, so it must not keep the low end from 0.
    low = (np.minimum(shares, parts.plain[1:] / variance) - margin) * seen
    # Noise can put a first-order share above its total; their average is then nearer to both.
    first, total = np.split(shares, 2)
    excess = np.maximum(first - total, 0) / 2
    shares = np.concatenate([first - excess, total + excess])
    return np.clip([shares, np.minimum(low, shares), np.maximum(high, shares)], 0, 1)


def _doubt(parts: Anova) -> str:
    if parts.variance == 0:
        return "does not vary beyond noise and rounding, so its Sobol indices are undefined (NaN)."
    if parts.variance < 2 * parts.std(np.eye(len(parts.parts))[0]):
        return "varies too little to tell from noise, so its Sobol indices mean little. Add runs."
    return ""


def _groups(groups: Any, names: tuple[str, ...]) -> tuple[tuple[str, ...], Bools]:
    """The name of each group, and which inputs it holds."""
    if groups is None:
        return names, np.eye(len(names), dtype=bool)
    if isinstance(groups, str) or not isinstance(groups, Mapping | Sequence) or not groups:
        raise InputError(
            f"groups={groups!r} must list groups of input names, or map a label to each: for "
            f"example {{'all': {list(names[:2])}}}."
        )
    if isinstance(groups, Mapping):
        members = [_members(group, names) for group in groups.values()]
        labels = [str(label) for label in groups]
    else:
        members = [_members(group, names) for group in groups]
        labels = [" + ".join(group) for group in members]
    return tuple(labels), np.array([[name in group for name in names] for group in members])


def _members(group: Any, names: tuple[str, ...]) -> list[str]:
    members = list(group) if isinstance(group, Iterable) and not isinstance(group, str) else [group]
    if not members:
        raise InputError("A group has no inputs. Name at least one.")
    for name in members:
        if name not in names:
            raise InputError(f"There is no input named {name!r}. {suggest(name, names)}")
    return members
