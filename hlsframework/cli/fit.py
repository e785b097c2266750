"""``hls fit``."""

import warnings
from collections.abc import Sequence
from itertools import chain
from typing import Any

import click
import numpy as np

from hlsframework._errors import HLSWarning, InputError
from hlsframework._text import printable
from hlsframework.cli.destinations import FILE, check_output
from hlsframework.cli.study_file import read_study
from hlsframework.cli.study_outputs import headers
from hlsframework.cli.table_options import columns_option
from hlsframework.engine.fit_data import fit_runs
from hlsframework.inputs.law import as_inputs
from hlsframework.inputs.names import checked_names
from hlsframework.runs.failures.codes import without_codes
from hlsframework.runs.gradients import derivative_name, derivative_of
from hlsframework.runs.outputs import length_of
from hlsframework.tables.frames import complete
from hlsframework.tables.roles import input_columns
from hlsframework.tables.run_inputs import from_table
from hlsframework.tables.sweeps import Sweep, one_row_per_run
from hlsframework.tables.table import Table, read_table

_FROM_STUDY = ["inputs", "outputs", "basis", "decoder", "projector", "families", "noise"]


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
@_columns("--input", "names", help="An input. By default, each other column that can be one.")
@_columns("--ignore", help="A column that is not an input.")
@click.option(
    "--gradient",
    "gradients",
    multiple=True,
    metavar="INPUT=COLUMN",
    help="The column of the derivative by an input; one for each target.",
)
@click.option("--counts", metavar="COLUMN", help="How many runs each result is the mean of.")
@_columns("--sample-std", help="The standard deviation of those runs; one for each target.")
@_columns("--noise-std", help="The known standard deviation of one run; one for each target.")
@click.option(
    "--failure-code",
    "failure_codes",
    type=float,
    multiple=True,
    metavar="NUMBER",
    help="A result, such as -9999, that means that a run failed.",
)
@columns_option
@click.option("--study", type=FILE, help="Take the inputs, outputs and components from it.")
def fit(
    runs: str,
    targets: tuple[str, ...],
    output: str | None,
    names: tuple[str, ...],
    ignore: tuple[str, ...],
    gradients: tuple[str, ...],
    counts: str | None,
    sample_std: tuple[str, ...],
    noise_std: tuple[str, ...],
    failure_codes: tuple[float, ...],
    columns: list[str] | None,
    study: str | None,
) -> None:
    """Fit a surrogate to a table of existing runs, and print its report."""
    if output == "-":
        raise InputError("A model is not text, and cannot go to standard output. Name a file.")
    check_output(output, runs, study)
    _check_spreads(len(targets), counts, sample_std, noise_std)
    keys = _FROM_STUDY + ["noise_std"] * (not sample_std)
    options = read_study(study, only=keys) if study else {}
    law = as_inputs(options.pop("inputs")) if "inputs" in options else None
    if law and (names or ignore):
        raise InputError(f"{study} names the inputs already. Leave out --input and --ignore.")
    inputs: Sequence[str] = law.names if law else names
    summaries = {
        "counts": (counts,) if counts else (),
        "sample_std": sample_std,
        "noise_std": noise_std,
    }
    declared = options.get("outputs", {})
    lengths = {name: length_of(declared.get(name)) for name in targets}
    results = [header for name in targets for header in headers(name, declared.get(name))]
    derivatives = _derivative_columns(gradients, len(results))
    measured = [*results, *chain(*summaries.values(), *derivatives.values())]
    table = read_table(runs, expected=[*inputs, *measured], columns=columns)
    measured += [name for name in table.names if derivative_of(name)]  # as `hls runs` writes them
    values = without_codes(table.matrix(results), failure_codes)
    _check_roles(table, inputs, targets, measured)

    sweep = one_row_per_run(table, values, inputs)
    table, inputs = sweep.table, inputs or _other_columns(sweep, [*measured, *ignore])
    options |= {key: table.matrix(of) for key, of in summaries.items() if of}
    outputs = [name if lengths[name] > 1 else table.names[table.position(name)] for name in targets]
    parts = np.split(sweep.values, np.cumsum([*lengths.values()])[:-1], axis=1)
    given, y = from_table(table, law or inputs), dict(zip(outputs, parts, strict=True))
    for by in given.names:
        if set(found := [derivative_name(name, by) for name in y]) <= set(table.names):
            derivatives.setdefault(by, found)
    if derivatives:
        options["gradients"] = {by: table.matrix(of) for by, of in derivatives.items()}
    # The study may have more outputs than are fitted here.
    options["outputs"] = {name: declared[name] for name in y if declared.get(name)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HLSWarning)  # the printed report has them
        model = fit_runs(given, y, **options)
    if output:
        model.save(output)
    click.echo(model.report)


def _derivative_columns(gradients: Sequence[str], n_results: int) -> dict[str, list[str]]:
    """By input, a column for each result."""
    found: dict[str, list[str]] = {}
    for by, _, column in (each.partition("=") for each in gradients):
        if not (by and column):
            raise InputError("Write --gradient as INPUT=COLUMN, such as --gradient spot=delta.")
        found.setdefault(by, []).append(column)
    for by, columns in found.items():
        if len(columns) != n_results:
            raise InputError(f"Give --gradient {by}=... once for each --target, in the same order.")
    return found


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


def _check_roles(
    table: Table, inputs: Sequence[str], targets: Sequence[str], measured: Sequence[str]
) -> None:
    if not len(table):
        raise InputError(f"{table.source} has a header, but no rows.")
    for names in (inputs, targets):
        if len(set(names)) < len(names):
            raise InputError(f"A column is named twice in {', '.join(names)}. Give each once.")
    results = set(map(table.position, measured))
    for name in inputs:
        if name in table and table.position(name) in results:
            raise InputError(f"Column {name!r} cannot be both an input and a result.")


def _other_columns(sweep: Sweep, taken: Sequence[str]) -> list[str]:
    known = set(map(sweep.table.position, [*taken, *sweep.no_inputs]))
    for name in (name for name in sweep.changing if sweep.table.position(name) not in known):
        message = (
            f"Column {name!r} is not taken for an input: it changes within a run, as results do."
        )
        warnings.warn(message, HLSWarning, stacklevel=2)
    names = input_columns(
        sweep.table,
        [*taken, *sweep.no_inputs, *sweep.changing],
        mend="Name the inputs with --input.",
        labels_in=complete(sweep.values),
    )
    click.echo(f"Inputs: {printable(', '.join(checked_names(names, len(names))))}", err=True)
    return names
