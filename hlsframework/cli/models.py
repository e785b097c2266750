"""``hls fit``, ``predict``, ``report`` and ``export``."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import click
import numpy as np

from hlsframework._arrays import Floats, row_blocks
from hlsframework._errors import HLSWarning, InputError
from hlsframework.cli.roles import law_points, other_columns
from hlsframework.cli.study_file import read_study
from hlsframework.cli.tables import Table, read_table, write_table
from hlsframework.contracts import registry
from hlsframework.engine.columns import RowError, counted, range_law
from hlsframework.engine.fit_data import fit_data
from hlsframework.inputs.law import as_inputs
from hlsframework.surrogate import Surrogate, load

_FILE = click.Path(dir_okay=False, allow_dash=True)
_RESULTS = ("prediction", "std", "low", "high")
_LANGUAGES = {".py": "python", ".c": "c", ".h": "c"}
_field_option = click.option(
    "--study", type=_FILE, help="The study file, for a model made of its simulator or functions."
)


def _columns(*names: str, help: str) -> Any:
    return click.option(*names, multiple=True, metavar="COLUMN", help=help)


@click.command()
@click.argument("runs", type=_FILE)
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
@click.option("--study", type=_FILE, help="Take inputs, basis, decoder and projector from it.")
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
    _check_output(output, runs, study)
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


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.argument("points", type=_FILE)
@click.option("-o", "--output", type=_FILE, help="Write the table here.")
@click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The probability that an interval holds the mean.",
)
@_field_option
def predict(model: str, points: str, output: str | None, level: float, study: str | None) -> None:
    """Add predictions, their standard errors and intervals to a table of points."""
    _check_output(output, model, points, study)
    surrogate = _load(model, study)
    law = surrogate.inputs
    table = read_table(points, expected=law.names)
    x = law_points(table, law)
    complete = np.isfinite(x).all(axis=1)
    _warn_of(table, ~complete, "an input is missing, so there is no prediction")
    outside = np.zeros(len(x), dtype=bool)
    outside[complete] = ~law.contains(x[complete])
    why = "the point is outside the inputs' support, so the fit is extrapolated and its error bars"
    _warn_of(table, outside, f"{why} do not hold")
    results = np.full((len(x), len(surrogate.output_names), len(_RESULTS)), np.nan)
    if complete.any():
        results[complete] = _predictions(surrogate, x[complete], level)
    read = {table.position(name): x[:, j] for j, name in enumerate(law.names) if name in table}
    header = [*table.names, *_result_names(surrogate.output_names, table)]
    with _opened(output) as stream:
        write_table(stream, header, _rows(table, read, results))


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.option("-o", "--output", type=_FILE, help="Write a self-contained HTML page here.")
@_field_option
def report(model: str, output: str | None, study: str | None) -> None:
    """Print a model's report, and write it as a page with plots."""
    _check_output(output, model, study)
    surrogate = _load(model, study)
    if output:
        page = surrogate.to_html()
        with _opened(output) as stream:
            stream.write(page)
    if output != "-":
        click.echo(surrogate.report)


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.option("-o", "--output", type=_FILE, help="Write the source here.")
@click.option(
    "--language",
    type=click.Choice(["python", "c"], case_sensitive=False),
    help="By default, the one that the output's suffix shows, or python.",
)
@click.option("--name", default="predict", show_default=True, help="The function's name.")
def export(model: str, output: str | None, language: str | None, name: str) -> None:
    """Write a polynomial model as source code that needs no library."""
    _check_output(output, model)
    language = language or _LANGUAGES.get(Path(output or "").suffix.lower(), "python")
    needs_code = "Only a polynomial model can be exported, and this one is made of your own code."
    source = _load(model, None, needs_code=needs_code).export(language, name=name)
    with _opened(output) as stream:
        stream.write(source)


def _check_output(output: str | None, *sources: str | None) -> None:
    """Refuse, before any work, a path that cannot be written or that would destroy a source."""
    if output in (None, "-"):
        return
    path = Path(output)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {output}: there is no folder {path.parent}. Make it first.")
    if path.exists() and any(Path(s).exists() and path.samefile(s) for s in sources if s):
        raise InputError(f"{output} is read by this command. Give -o another file.")


def _check_spreads(
    n_targets: int, counts: str | None, sample_std: tuple[str, ...], noise_std: tuple[str, ...]
) -> None:
    for option, columns in {"--sample-std": sample_std, "--noise-std": noise_std}.items():
        if len(columns) not in (0, n_targets):
            raise InputError(f"Give {option} once for each --target, in the same order.")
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


def _load(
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
        first = table.line(int(np.argmax(rows)))
        warnings.warn(f"{where} (first: line {first}), {what}.", HLSWarning, stacklevel=2)


def _predictions(model: Surrogate, points: Floats, level: float) -> Floats:
    """Shape (points, outputs, results)."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside the inputs' support", HLSWarning)
        results = [model(points), model.std(points), *model.interval(points, level)]
    return np.stack([each.reshape(len(points), -1) for each in results], axis=-1)


def _result_names(outputs: tuple[str, ...], table: Table) -> list[str]:
    several = len(outputs) > 1
    names = [f"{output}_{kind}" if several else kind for output in outputs for kind in _RESULTS]
    while any(name in table for name in names):
        names = [f"hls_{name}" for name in names]
    return names


def _rows(table: Table, read: dict[int, Floats], results: Floats) -> Iterator[list[Any]]:
    """Each row's cells, with the inputs as they were `read`, and then its results."""
    for rows in row_blocks(len(table), 64):
        block = results[rows].reshape(rows.stop - rows.start, -1).tolist()
        inputs = {column: values[rows].tolist() for column, values in read.items()}
        for k, added in enumerate(block):
            cells: list[Any] = table.row(rows.start + k)
            for column, values in inputs.items():
                cells[column] = values[k]
            yield cells + added


@contextmanager
def _opened(output: str | None) -> Iterator[TextIO]:
    if output in (None, "-"):
        yield sys.stdout
    else:
        with Path(output).open("w", encoding="utf-8", newline="") as stream:
            yield stream


COMMANDS: list[click.Command] = [fit, predict, report, export]
