"""The sweeps that NetLogo's BehaviorSpace and Mesa's ``batch_run`` write.

They have a row for each step of a run, and Mesa's one for each agent too. Taking those for
independent runs would make the error bars far too narrow.
"""

import warnings
from collections.abc import Sequence

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, distinct_rows
from hlsframework._errors import HLSWarning, InputError
from hlsframework.tables.labels import folded
from hlsframework.tables.numerals import parse
from hlsframework.tables.table import Table

_NETLOGO = ("[runnumber]", "[step]")
_MESA = ("runid", "step")


@attrs.frozen(eq=False)
class Sweep:
    """A `table` with a row for each run, and their `values`.

    The program's own columns are `no_inputs`, and neither are those `changing` within a run.
    """

    table: Table
    values: Floats
    no_inputs: tuple[str, ...] = ()
    changing: tuple[str, ...] = ()


def one_row_per_run(table: Table, values: Floats, inputs: Sequence[str]) -> Sweep:
    """Each run's last step, averaged over its agents. Any other table is left as it is.

    `values` are the results in each row, and `inputs` the columns that the user named as such.
    """
    spelt = {folded(name).replace(" ", ""): name for name in table.names}
    kind = next((pair for pair in (_NETLOGO, _MESA) if spelt.keys() >= set(pair)), ())
    own, agent = [spelt[key] for key in kind], spelt.get("agentid")
    if not (own and len(table) and np.isfinite(clock := table.matrix(own)).all()):
        return Sweep(table, values)
    first, run = distinct_rows(clock[:, :1])
    rows, step = np.arange(len(table)), clock[:, 1]
    no_inputs = (*own, *filter(None, [agent, spelt.get("iteration")]))
    no_inputs += _reporters(table, own) if kind == _NETLOGO else ()
    start, end = _extremes(step, run, len(first))
    in_time = np.ptp(start) == 0 and (end > start).any()
    if not (in_time or agent):
        return Sweep(table, values, no_inputs)

    varying = _varying(table, first[run])
    if named := [name for name in inputs if name in table and table.position(name) in varying]:
        _warn(
            f"{table.source} has several rows for each run, which differ in the input "
            f"{named[0]!r}. They share their run's noise, so the error bars may be too narrow."
        )
        return Sweep(table, values, no_inputs)
    if in_time:
        rows = np.flatnonzero(step == end[run])
        _warn(
            f"{table.source} has a row for each step of a run, and only the last is fitted. To "
            f"fit them all, name {own[1]!r} among the inputs."
        )
    values = values[rows]
    if agent:
        rows, values = _merged_agents(table, agent, rows, clock[rows], values)
    changing = tuple(name for j in sorted(varying) if (name := table.names[j]))
    return Sweep(table.take(rows.tolist()), values, no_inputs, changing)


def _reporters(table: Table, own: list[str]) -> tuple[str, ...]:
    """BehaviorSpace writes the parameters before the step, and what it measured after it."""
    run, step = map(table.position, own)
    return tuple(filter(None, table.names[step + 1 :])) if step > run + 1 else ()


def _extremes(step: Floats, run: Ints, n_runs: int) -> tuple[Floats, Floats]:
    start, end = np.full(n_runs, np.inf), np.full(n_runs, -np.inf)
    np.minimum.at(start, run, step)
    np.maximum.at(end, run, step)
    return start, end


def _varying(table: Table, leader: Ints) -> set[int]:
    """The columns in which some row differs from the first of its run, its `leader`."""
    leaders = {k: table.row(k) for k in np.unique(leader).tolist()}
    pairs = (
        zip(table.row(k), leaders[lead], strict=True) for k, lead in enumerate(leader.tolist())
    )
    return {j for pair in pairs for j, cells in enumerate(pair) if _differ(*cells)}


def _differ(one: str, other: str) -> bool:
    return one != other and (parse(one, ".") is None or parse(one, ".") != parse(other, "."))


def _merged_agents(
    table: Table, agent: str, rows: Ints, clock: Floats, values: Floats
) -> tuple[Ints, Floats]:
    first, run = distinct_rows(clock)
    agents = table.text(agent)
    if len(set(zip(run.tolist(), (agents[k] for k in rows), strict=True))) < len(rows):
        raise InputError(
            f"{table.source} lists an agent twice in one run, as when the files of several "
            "batches are joined. Give each run its own RunId."
        )
    if np.array_equal(values, values[first][run], equal_nan=True):
        return rows[first], values[first]
    _warn(
        f"The result differs between the agents of a run in {table.source}: their mean is fitted."
    )
    sums = np.column_stack([np.bincount(run, column) for column in values.T])
    return rows[first], sums / np.bincount(run)[:, None]


def _warn(message: str) -> None:
    warnings.warn(message, HLSWarning, stacklevel=3)
