"""``hls fit``."""

import warnings
from typing import Any

import click
import numpy as np

from hlsframework._errors import HLSWarning, InputError
from hlsframework.cli.destinations import FILE, check_output
from hlsframework.cli.study_file import read_study
from hlsframework.engine.fit_data import fit_data
from hlsframework.inputs.law import as_inputs
from hlsframework.surrogate import Surrogate
from hlsframework.tables.columns import RowError, range_law
from hlsframework.tables.roles import law_points, other_columns
from hlsframework.tables.table import Table, read_table


def _columns(*names: str, help: str) -> Any:
    return click.option(*names, multiple=True, metavar="COLUMN", help=help)


@click.command()
@click.argument("runs", type=FILE)
@click.option(
    "--target",
    "targets",
    multiple=True,
    required=True,
    metavar="COLUMN",
    help="The result to fit. Repeat it for several outputs.",
)
@click.option("-o", "--output", type=click.Path(dir_okay=False), help="Save the model here.")
@_columns("--input", "names", help="An input. By default, every other column of numbers is one.")
@_columns("--ignore", help="A column that is not an input.")
@click.option("--counts", metavar="COLUMN", help="How many runs each result is the mean of.")
@_columns("--sample-std", help="The standard deviation of those runs; one for each target.")
@_columns("--noise-std", help="The known standard deviation of one run; one for each target.")
@click.option("--study", type=FILE, help="Take inputs, basis, decoder and projector from it.")
def fit(
    runs: str,
    targets: tuple[str, ...],
    output: str | None,
    names: tuple[str, ...],
    ignore: tuple[str, ...],
    counts: str | None,
    sample_std: tuple[str, ...],
    noise_std: tuple[str, ...],
    study: str | None,
) -> None:
    """Fit a surrogate to a table of existing runs, and print its report."""
    if output == "-":
        raise InputError("A model is not text, and cannot go to standard output. Name a file.")
    check_output(output, runs, study)
    _check_spreads(len(targets), counts, sample_std, noise_std)
    keys = ["inputs", "basis", "decoder", "projector"] + ["noise_std"] * (not sample_std)
    options = read_study(study, only=keys) if study else {}
    law = options["inputs"] = as_inputs(options["inputs"]) if "inputs" in options else None
    if law and (names or ignore):
        raise InputError(f"{study} names the inputs already. Leave out --input and --ignore.")
    inputs = law.names if law else names
    measured = [*targets, *sample_std, *noise_std, *filter(None, [counts])]
    table = read_table(runs, expected=[*inputs, *measured])
    values = table.matrix(targets)
    if not len(table):
        raise InputError(f"{table.source} has a header, but no rows.")
    for name in inputs:
        if name in table and table.position(name) in map(table.position, measured):
            raise InputError(f"Column {name!r} cannot be both an input and a result.")

    x: Any
    if law:
        x = law_points(table, law)
    elif names:
        x = table.matrix(names)
        if (complete := np.isfinite(np.hstack([x, values])).all(axis=1)).any():
            options["inputs"] = range_law(_spelt(table, names), x[complete])
    else:
        x = other_columns(table, [*measured, *ignore], mend="Name the inputs with --input.")
        click.echo(f"Inputs: {', '.join(x)}", err=True)
    given = {"counts": [counts] if counts else [], "sample_std": sample_std, "noise_std": noise_std}
    options |= {key: table.matrix(columns) for key, columns in given.items() if columns}
    y = dict(zip(_spelt(table, targets), values.T, strict=True))
    model = _fitted(table, x, y, options)
    if output:
        model.save(output)
    click.echo(model.report)


def _check_spreads(
    n_targets: int, counts: str | None, sample_std: tuple[str, ...], noise_std: tuple[str, ...]
) -> None:
    for option, columns in {"--sample-std": sample_std, "--noise-std": noise_std}.items():
        if len(columns) not in (0, n_targets):
            raise InputError(f"Give {option} once for each --target, in the same order.")
    if counts and not (sample_std or noise_std):
        raise InputError("--counts needs the runs' spread too: --sample-std or --noise-std.")
    if sample_std and (noise_std or not counts):
        raise InputError(
            "--sample-std goes with --counts, and without --noise-std. For standard errors, give "
            "--noise-std alone."
        )


def _spelt(table: Table, names: tuple[str, ...]) -> list[str]:
    """`names` as the table spells them."""
    if len(set(names)) < len(names):
        raise InputError(f"A column is named twice in {', '.join(names)}. Give each once.")
    return [table.names[table.position(name)] for name in names]


def _fitted(table: Table, x: Any, y: Any, options: dict[str, Any]) -> Surrogate:
    """The fit, with rows named by their lines. Its warnings are left to the printed report."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HLSWarning)
            return fit_data(x, y, **options)
    except RowError as error:
        raise InputError(error.at(f"line {table.line(error.row)} of {table.source}")) from None
