"""Runs as rows of a table: those to be made, those told, and those in a store."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Ints
from hlsframework._errors import HLSWarning, InputError
from hlsframework.cli.study_outputs import headers
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.batch import run_seeds
from hlsframework.engine.loop import Loop
from hlsframework.inputs.choice import positions_among
from hlsframework.runs.layout import Layout
from hlsframework.runs.outputs import Declared, declared_columns
from hlsframework.runs.results import NOT_FINITE, Results
from hlsframework.store.database import RunStore
from hlsframework.tables.labels import folded
from hlsframework.tables.numerals import reads_as_nan
from hlsframework.tables.table import Table

# An input that was copied to six digits, or to a thousandth of its range, is still the same.
_DIGITS, _OF_RANGE = 1e-5, 1e-3


@attrs.frozen
class Columns:
    """The headers of a table of runs. Ours gain a prefix if an input has their name."""

    inputs: Sequence[str]

    def own(self, name: str) -> str:
        taken = any(folded(name) == folded(each) for each in self.inputs)
        return self.own(f"hls_{name}") if taken else name

    @property
    def asked(self) -> list[str]:
        return [self.own("run"), self.own("seed"), *self.inputs]

    def outputs_of(self, table: Table, declared: Sequence[str] = ()) -> list[str]:
        """The named columns of `table` that are neither ours nor `declared`, less remarks."""
        known = [*self.asked, self.own("message"), *declared]
        taken = {table.position(name) for name in known if name in table}
        spare = {name: j for j, name in enumerate(table.names) if name and j not in taken}
        remarks = [name for name, j in spare.items() if not table.is_numeric(j)]
        if len(remarks) == len(spare) and not declared:  # no run of this table has succeeded
            return [name for name in spare if all(map(reads_as_nan, table.text(name)))]
        for name in remarks:
            message = f"Column {name!r} is not taken for an output: it holds no numbers."
            warnings.warn(f"{message} Name the outputs with --target.", HLSWarning, stacklevel=2)
        return [name for name in spare if name not in remarks]


def asked_rows(batch: Batch) -> Iterator[list[Any]]:
    pairs = zip(batch.ids.tolist(), batch.seeds.tolist(), strict=True)
    return ([run, seed, *batch.row(row).values()] for row, (run, seed) in enumerate(pairs))


def told_rows(table: Table, columns: Columns, outputs: Declared, loop: Loop) -> tuple[Results, int]:
    """The results in `table`, and how many of its rows have none yet.

    A row with ``nan`` has failed. One with a blank output has not ended, unless it says why.
    Neither holds for an optional output.
    """
    run, seed, message = map(columns.own, ("run", "seed", "message"))
    ids = table.numbers(run)
    _check_rows(table, (ids >= 0) & (ids < 2**31) & (ids == np.floor(ids)), "has no run number")
    numbers = ids.astype(np.int64)
    if seed in table:
        wrong = "has a seed that is not its run's, so it belongs to another study"
        _check_rows(table, table.numbers(seed) == run_seeds(loop.setup.key, numbers), wrong)
    _check_inputs(table, numbers, loop)
    reasons = table.text(message) if message in table else [""] * len(table)
    names = declared_columns(outputs)
    heads = [header for name, output in outputs.items() for header in headers(name, output)]
    declared = map(outputs.get, names)
    needed = np.array([not (output and output.optional) for output in declared])
    values = table.matrix(heads)
    written = np.array([list(map(bool, table.text(name))) for name in heads], dtype=bool).T
    failed = (written & ~np.isfinite(values) & needed).any(axis=1)
    whole = written[:, needed].all(axis=1) & written.any(axis=1)
    filled = whole | failed | np.array(list(map(bool, reasons)), dtype=bool)
    kept = np.flatnonzero(filled).tolist()
    messages = {place: reasons[row] for place, row in enumerate(kept) if reasons[row]}
    outcome = Outcome(values[filled], messages, names=names)
    return Results.of(numbers[filled], outcome), len(table) - len(kept)


def stored_table(store: RunStore) -> tuple[list[str], Iterator[list[Any]]]:
    """The header and rows of every finished run. A failed one has ``nan``, and a message."""
    settings, state = store.settings(), store.replay()
    law, layout = settings["inputs"], state.layout or Layout.plain(1)
    names, integer = tuple(law["names"]), tuple(law["integer"])
    labels = tuple(law.get("labels", [None] * len(names)))
    columns = Columns(names)
    beside = Columns([*columns.asked, columns.own("message")])
    outputs = [
        beside.own(header)
        for number, output in enumerate(layout.outputs)
        for header in headers(layout.label(number), output)
    ]

    def rows() -> Iterator[list[Any]]:
        for plan in (tally.plan for tally in state.tallies):
            for results in map(state.conformed, store.results(plan)):
                batch = Batch(
                    ids=results.ids,
                    points=plan.points_of(results.ids),
                    names=names,
                    integer=integer,
                    labels=labels,
                    key=settings["key"],
                )
                outcomes = zip(results.values.tolist(), results.good.tolist(), strict=True)
                for row, (values, good) in zip(asked_rows(batch), outcomes, strict=True):
                    yield [*row, *values, "" if good else results.messages.get(row[0], NOT_FINITE)]

    return [*columns.asked, *outputs, columns.own("message")], rows()


def _check_inputs(table: Table, ids: Ints, loop: Loop) -> None:
    """Where the table repeats a run's inputs, they must be those that were asked for."""
    rows = np.flatnonzero(ids < loop.state.planned)  # the others are refused when they are told
    runs, place = np.unique(ids[rows], return_inverse=True)
    inputs, points = loop.setup.inputs, loop.state.points_of(runs)[place]
    ranges = np.ptp(loop.state.tallies[-1].plan.points, axis=0)
    for name, labels, asked, span in zip(
        inputs.names, inputs.labels, points.T, ranges, strict=True
    ):
        if name in table.names:
            given = (
                positions_among(labels, table.text(name), name) if labels else table.numbers(name)
            )
            good = np.ones(len(table), dtype=bool)
            good[rows] = ~(np.abs(given[rows] - asked) > _DIGITS * np.abs(asked) + _OF_RANGE * span)
            if not good.all():
                row = int(np.argmin(good))
                wanted = loop.batch(ids[row : row + 1]).row(0)[name]
                wrong = f"has {name} = {table.text(name)[row]}, but run {ids[row]} was asked for"
                _check_rows(table, good, f"{wrong} at {wanted}")


def _check_rows(table: Table, good: Bools, otherwise: str) -> None:
    if not good.all():
        raise InputError(
            f"{table.source}, line {table.line(int(np.argmin(good)))}, {otherwise}. Keep the "
            "columns of `hls ask` as it wrote them. Nothing of this file was recorded."
        )
