"""``hls predict``, ``report`` and ``export``."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from hlsframework._arrays import Floats, row_blocks
from hlsframework._errors import HLSWarning, InputError
from hlsframework._text import counted
from hlsframework.cli.destinations import FILE, check_output, opened
from hlsframework.cli.study_file import read_study
from hlsframework.cli.table_options import columns_option, emit_table
from hlsframework.contracts import Inputs, registry
from hlsframework.inputs.marginals import Categorical
from hlsframework.surrogate import Surrogate, load
from hlsframework.tables.points import match
from hlsframework.tables.saving import keeps_types
from hlsframework.tables.table import Table, read_table

_RESULTS = ("prediction", "std", "low", "high")
_LANGUAGES = {".py": "python", ".c": "c", ".h": "c"}
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(?P<fraction>(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?)")
study_option = click.option(
    "--study", type=FILE, help="The study file, for a model made of its simulator or functions."
)
level_option = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The probability that an interval holds the truth.",
)
target_option = click.option(
    "--target", metavar="NAME", help="The output in question, if the model has several."
)


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.argument("points", type=FILE)
@click.option("-o", "--output", type=FILE, help="Write the table here, as its suffix says.")
@level_option
@click.option("--above", type=float, help="Add the chance that one run gives more than this.")
@click.option("--below", type=float, help="Add the chance that one run gives less than this.")
@target_option
@columns_option
@study_option
def predict(
    model: str,
    points: str,
    output: str | None,
    level: float,
    above: float | None,
    below: float | None,
    target: str | None,
    columns: list[str] | None,
    study: str | None,
) -> None:
    """Add predictions, their standard errors and intervals to a table of points."""
    thresholds = {side: y for side, y in [("above", above), ("below", below)] if y is not None}
    if target is not None and not thresholds:
        raise click.UsageError("--target names the output for --above or --below. Give one.")
    check_output(output, model, points, study)
    typed = keeps_types(output or "-")
    surrogate = load_model(model, study)
    law = surrogate.inputs
    table = read_table(points, expected=law.names, columns=columns)
    x = match(table, law)
    complete = np.isfinite(x).all(axis=1)
    _warn_of(table, ~complete, "an input is missing, so there is no prediction")
    outside = np.zeros(len(x), dtype=bool)
    outside[complete] = ~law.contains(x[complete])
    why = "the point is outside the inputs' support, so the fit is extrapolated and its error bars"
    _warn_of(table, outside, f"{why} do not hold")
    added = _result_names(surrogate.column_names, thresholds, table)
    results = np.full((len(x), len(added)), np.nan)
    if complete.any():
        results[complete] = _predictions(surrogate, x[complete], level, thresholds, target)
    header = [*table.names, *added]
    read = (_plain_numbers(table) if typed else {}) | _inputs_as_read(table, law, x)
    emit_table(output, header, _rows(table, read, results))


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.option("-o", "--output", type=FILE, help="Write a self-contained HTML page here.")
@study_option
def report(model: str, output: str | None, study: str | None) -> None:
    """Print a model's report, and write it as a page with plots."""
    check_output(output, model, study)
    surrogate = load_model(model, study)
    if output:
        page = surrogate.to_html()
        with opened(output) as stream:
            stream.write(page)
    if output != "-":
        click.echo(surrogate.report)


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.option("-o", "--output", type=FILE, help="Write the source here.")
@click.option(
    "--language",
    type=click.Choice(["python", "c"], case_sensitive=False),
    help="By default, the one that the output's suffix shows, or python.",
)
@click.option("--name", default="predict", show_default=True, help="The function's name.")
def export(model: str, output: str | None, language: str | None, name: str) -> None:
    """Write a model as source code that needs no library.

    It must be on the polynomial basis, alone or in a blend of the built-in families.
    """
    check_output(output, model)
    language = language or _LANGUAGES.get(Path(output or "").suffix.lower(), "python")
    needs_code = "Only a model on the 'polynomial' basis can be exported."
    source = load_model(model, None, needs_code=needs_code).export(language, name=name)
    with opened(output) as stream:
        stream.write(source)


def load_model(
    path: str, study: str | None, needs_code: str = "Give its study file with --study."
) -> Surrogate:
    field = None
    if study:
        parts = read_study(study, only=["basis", "oracle"])
        basis, oracle = parts.get("basis"), parts.get("oracle")
        if isinstance(basis, Mapping) and "functions" in basis:
            field = basis["functions"]
        elif oracle is not None:
            field = oracle if callable(oracle) else registry.resolve("oracle", oracle)
    try:
        return load(path, field=field)
    except InputError as error:
        cause, asks, _ = str(error).partition("Load it with field=")
        raise InputError(cause + needs_code * bool(asks)) from None


def _warn_of(table: Table, rows: Any, what: str) -> None:
    if rows.any():
        where = f"In {counted(rows.sum(), 'row')} of {table.source}"
        first = table.place(int(np.argmax(rows))).removesuffix(f" of {table.source}")
        warnings.warn(f"{where} (first: {first}), {what}.", HLSWarning, stacklevel=2)


def _predictions(
    model: Surrogate, points: Floats, level: float, thresholds: dict[str, float], target: str | None
) -> Floats:
    """A row for each point, in the order of `_result_names`."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".*(outside the inputs' support|is a position)", HLSWarning
        )
        results = [model(points), model.std(points), *model.interval(points, level)]
        chances = []
        for side, threshold in thresholds.items():
            event: dict[str, Any] = {side: threshold, "output": target}
            chances += [
                model.probability(points, **event),
                *model.probability_interval(points, level=level, **event),
            ]
    return np.column_stack([np.stack(results, axis=-1).reshape(len(points), -1), *chances])


def _result_names(
    outputs: tuple[str, ...], thresholds: dict[str, float], table: Table
) -> list[str]:
    several = len(outputs) > 1
    names = [f"{output}_{kind}" if several else kind for output in outputs for kind in _RESULTS]
    names += [f"p_{side}{end}" for side in thresholds for end in ("", "_low", "_high")]
    while any(name in table for name in names):
        names = [f"hls_{name}" for name in names]
    return names


def _inputs_as_read(table: Table, law: Inputs, points: Floats) -> dict[int, Any]:
    read = {}
    for name, marginal, column in zip(law.names, law.marginals, points.T, strict=True):
        if isinstance(marginal, Categorical):
            labels = np.array([*marginal.labels, ""], dtype=object)
            column = labels[np.nan_to_num(column, nan=-1).astype(int)]
        if name in table:
            read[table.position(name)] = column
    return read


def _plain_numbers(table: Table) -> dict[int, Any]:
    """The columns that lose nothing by becoming numbers, as a code such as 007 would."""
    read = {}
    for column, cells in enumerate(zip(*map(table.row, range(len(table))), strict=True)):
        found = [_NUMBER.fullmatch(cell) for cell in cells]
        if all(number or not cell for number, cell in zip(found, cells, strict=True)):
            numbers = [n and (float if n["fraction"] else int)(n[0]) for n in found]
            read[column] = np.array(numbers, dtype=object)
    return read


def _rows(table: Table, read: dict[int, Any], results: Floats) -> Iterator[list[Any]]:
    """Each row's cells, with some columns as they were `read`, and then its results."""
    for rows in row_blocks(len(table), 64):
        block = results[rows].tolist()
        columns = {column: values[rows].tolist() for column, values in read.items()}
        for k, added in enumerate(block):
            cells: list[Any] = table.row(rows.start + k)
            for column, values in columns.items():
                cells[column] = values[k]
            yield cells + added


COMMANDS: list[click.Command] = [predict, report, export]
