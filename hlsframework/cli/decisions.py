"""``hls optimize`` and ``hls calibrate``."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import HLSWarning, InputError
from hlsframework._files import replacing
from hlsframework.cli.destinations import FILE, check_output
from hlsframework.cli.models import level_option, load_model, study_option, target_option
from hlsframework.cli.table_options import columns_option, emit_table
from hlsframework.surrogate import Surrogate
from hlsframework.tables.saving import keeps_types
from hlsframework.tables.table import Table, read_table

Pairs = tuple[tuple[str, str], ...]
_ROUNDING = 0.1  # of a grid's mean step: how far a place that was typed may lie from the true one


class _Pair(click.ParamType):
    name = "NAME=VALUE"

    def convert(self, value: str, param: Any, ctx: Any) -> tuple[str, str]:
        name, equals, text = value.partition("=")
        if not (equals and name.strip() and text.strip()):
            self.fail(f"{value!r} is not NAME=VALUE.", param, ctx)
        return name.strip(), text.strip()


def _pairs(flag: str, help: str) -> Any:
    return click.option(flag, type=_Pair(), multiple=True, help=f"{help} Repeatable.")


_fix_option = _pairs("--fix", "Hold an input at a value.")
_plot_option = click.option(
    "--plot", type=click.Path(dir_okay=False), help="Draw the result in this .png, .svg or .pdf."
)


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.option("--minimize", "least", is_flag=True, help="Seek the least mean.")
@click.option("--maximize", "greatest", is_flag=True, help="Seek the greatest mean.")
@target_option
@_fix_option
@_pairs("--at-least", "A low bound on an output's mean.")
@_pairs("--at-most", "A high bound on an output's mean.")
@level_option
@click.option("-o", "--output", type=FILE, help="Write the best point here, as a table.")
@_plot_option
@study_option
def optimize(
    model: str,
    least: bool,
    greatest: bool,
    target: str | None,
    fix: Pairs,
    at_least: Pairs,
    at_most: Pairs,
    level: float,
    output: str | None,
    plot: str | None,
    study: str | None,
) -> None:
    """Find the inputs at which an output's mean is least or greatest."""
    if least == greatest:
        raise click.UsageError("Give either --minimize or --maximize.")
    _check_destinations(output, plot, model, study)
    surrogate = load_model(model, study)
    low, high = _numbers(at_least, "--at-least"), _numbers(at_most, "--at-most")
    best = (surrogate.minimize if least else surrogate.maximize)(
        target,
        fixed=_fixed(surrogate, fix),
        subject_to={name: (low.get(name), high.get(name)) for name in low | high},
        level=level,
    )
    _deliver(surrogate, best, {name: [x] for name, x in best.point.items()}, output, plot)


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.argument("observations", type=FILE, required=False)
@_pairs("--observed", "An output's observed value; name it again for each further run.")
@_pairs("--measurement-std", "The standard deviation of the error in observing an output.")
@_fix_option
@click.option("--draws", type=click.IntRange(1), default=2000, show_default=True, help="How many.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the draws.")
@click.option("-o", "--output", type=FILE, help="Write the draws here, as a table.")
@_plot_option
@columns_option
@study_option
def calibrate(
    model: str,
    observations: str | None,
    observed: Pairs,
    measurement_std: Pairs,
    fix: Pairs,
    draws: int,
    seed: int,
    output: str | None,
    plot: str | None,
    columns: list[str] | None,
    study: str | None,
) -> None:
    """Find the inputs that explain observed outputs.

    Give them with --observed, or in the table OBSERVATIONS, which has a column for each observed
    output and a row for each run. A curve goes down its column, with a row for each place on its
    grid, or else across columns that are named as in infected[7].
    """
    if not (observations or observed):
        raise click.UsageError("Give a table of observations, or --observed NAME=VALUE.")
    if columns and not observations:
        raise click.UsageError("--columns names the columns of a table of observations. Give one.")
    _check_destinations(output, plot, model, observations, study)
    surrogate = load_model(model, study)
    values: dict[str, Any] = {}
    for name, text in observed:
        if name in surrogate.output_names and surrogate[name].grid is not None:
            raise click.UsageError(f"{name!r} is a curve. Give its values in a table.")
        values.setdefault(name, []).append(_number(name, text, "--observed"))
    if observations:
        expected = [*surrogate.output_names, *surrogate.column_names]
        tabled = _tabled(surrogate, read_table(observations, expected=expected, columns=columns))
        if twice := [name for name in values if name in tabled]:
            raise click.UsageError(f"The table and --observed both give {twice[0]!r}. Keep one.")
        values |= tabled
    found = surrogate.calibrate(
        values,
        measurement_std=_numbers(measurement_std, "--measurement-std"),
        fixed=_fixed(surrogate, fix),
        n=draws,
        rng=seed,
    )
    _deliver(surrogate, found, {name: x.tolist() for name, x in found.draws.items()}, output, plot)


def _tabled(model: Surrogate, table: Table) -> dict[str, Floats]:
    """The observations of each output that `table` has. A warning names its other columns."""
    values, used = dict[str, Floats](), list[str]()
    for name in model.output_names:
        across = [each for each in model.column_names if each.rpartition("[")[0] == name]
        across = [each for each in across if each not in model.output_names]
        if any(each in table for each in across):
            values[name], own = _filled(table, across), across
        elif name not in table:
            continue
        elif (grid := model[name].grid) is None:
            values[name], own = _filled(table, [name])[:, 0], [name]
        else:
            values[name], own = _curves(table, name, grid)
        used += own
    if not values:
        raise InputError(
            f"{table.source} has no column for any output. Name its columns after those that were "
            f"observed, among: {', '.join(model.output_names)}."
        )
    taken = set(map(table.position, used))
    if spare := [name for column, name in enumerate(table.names) if name and column not in taken]:
        message = (
            f"These columns of {table.source} are not outputs, and were not used: "
            f"{', '.join(map(repr, spare)):.200}. To hold an input at a value, use --fix."
        )
        warnings.warn(message, HLSWarning, stacklevel=2)
    return values


def _filled(table: Table, names: Sequence[str]) -> Floats:
    """Those columns down to their last value, since a curve beside them may need more rows."""
    values = table.matrix(names)
    count = 1 + np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=-1)
    if not count:
        raise InputError(f"Column {names[0]!r} of {table.source} is empty. Fill it, or remove it.")
    for row, column in np.argwhere(~np.isfinite(values[:count]))[:1]:
        raise InputError(
            f"{names[column]!r} has no finite value in {table.place(row)}. Give one, or leave "
            "that run out."
        )
    return values[:count]


def _curves(table: Table, name: str, grid: Floats) -> tuple[Floats, list[str]]:
    """The curves down one column, (runs, places), and the columns that were read.

    If another column holds the grid's places, the rows may come in any order.
    """
    values = _filled(table, [name])[:, 0]
    runs, rest = divmod(len(values), len(grid))
    if rest:
        raise InputError(
            f"Column {name!r} of {table.source} has {len(values):,} values. Give one for each of "
            f"the {len(grid):,} places on its grid, {grid[0]:g} to {grid[-1]:g}, in every run."
        )
    for column, other in enumerate(table.names):
        if other and column != table.position(name) and table.is_numeric(column, words=False):
            places = table.numbers(other)[: len(values)]
            order = np.argsort(places, kind="stable").reshape(len(grid), runs).T
            if np.allclose(places[order], grid, rtol=0, atol=_ROUNDING * np.ptp(grid) / len(grid)):
                return values[order], [name, other]
    return values.reshape(runs, len(grid)), [name]


def _check_destinations(output: str | None, plot: str | None, *sources: str | None) -> None:
    check_output(output, *sources)
    keeps_types(output or "-")  # which refuses a format that cannot be written
    check_output(plot, *sources)
    if plot and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot draw {plot}. Give --plot a name that ends in .png, .svg or .pdf.")


def _deliver(
    model: Surrogate, result: Any, table: dict[str, Any], output: str | None, plot: str | None
) -> None:
    if output != "-":
        click.echo(result)
    if output:
        emit_table(output, list(table), map(list, zip(*table.values(), strict=True)))
    if plot:
        with replacing(plot) as draft:
            model.plot(result).savefig(draft, format=Path(plot).suffix[1:].lower(), dpi=150)


def _once(pairs: Pairs, flag: str) -> dict[str, str]:
    names = [name for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise click.UsageError(f"{flag} names {twice[0]!r} twice. Give it one value.")
    return dict(pairs)


def _number(name: str, text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise click.UsageError(
            f"{flag} gives {name!r} the value {text!r}. Give one number, such as 2.5."
        ) from None


def _numbers(pairs: Pairs, flag: str) -> dict[str, float]:
    return {name: _number(name, text, flag) for name, text in _once(pairs, flag).items()}


def _fixed(model: Surrogate, pairs: Pairs) -> dict[str, Any]:
    """A label stays text, and so does the value of an unknown input, which the model refuses."""
    numeric = [
        n for n, labels in zip(model.inputs.names, model.inputs.labels, strict=True) if not labels
    ]
    return {
        name: _number(name, text, "--fix") if name in numeric else text
        for name, text in _once(pairs, "--fix").items()
    }


COMMANDS: list[click.Command] = [optimize, calibrate]
