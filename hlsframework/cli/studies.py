"""``hls run``, ``ask``, ``tell``, ``give-up``, ``status`` and ``runs``."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import click

from hlsframework._errors import HLSError, HLSWarning, InputError, SimulatorError
from hlsframework._files import write_text
from hlsframework._text import counted, printable
from hlsframework.cli.destinations import FILE, check_output
from hlsframework.cli.run_tables import Columns, asked_rows, stored_table, told_rows
from hlsframework.cli.study_file import read_study
from hlsframework.cli.study_outputs import headers
from hlsframework.cli.table_options import columns_option, emit_table
from hlsframework.engine.drive import drive
from hlsframework.engine.loop import Loop
from hlsframework.engine.recorder import Recorder
from hlsframework.runs.gradients import derivative_of, without_derivatives
from hlsframework.runs.outputs import Declared, Output, length_of
from hlsframework.runs.retold import Retold
from hlsframework.runs.state import StudyState, commonest_causes
from hlsframework.runs.warnings import about_absurd_results
from hlsframework.store.database import RunStore
from hlsframework.surrogate import Surrogate
from hlsframework.tables.labels import folded
from hlsframework.tables.table import Table, read_table

_STORE, _MODEL, _PAGE = "runs.sqlite", "model.hls", "report.html"
_study_argument = click.argument("study", type=click.Path(dir_okay=False, path_type=Path))
_store_argument = click.argument("store", type=click.Path(path_type=Path))
_folder_option = click.option(
    "-o",
    "--output",
    "folder",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="The study's output folder. By default NAME-results, beside NAME.toml.",
)


@click.command()
@_study_argument
@_folder_option
@click.option("-j", "--n-jobs", type=int, help="Worker processes, or -1 for one per core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the cluster of this dask scheduler.")
@click.option("--progress/--no-progress", default=None, help="By default, shown in a terminal.")
def run(
    study: Path, folder: Path | None, n_jobs: int | None, scheduler: str | None, progress: Any
) -> None:
    """Run a study, or resume it, and print its report.

    DIR gets runs.sqlite, which keeps each run as it finishes, then model.hls and report.html.
    """
    arguments, folder = read_study(study), _output_folder(study, folder)
    if "oracle" not in arguments:
        raise InputError(
            f"{study} has no [oracle] to run. Add one, or make the runs yourself with `hls ask` "
            "and `hls tell`."
        )
    in_file = arguments.pop("n_jobs", 1)
    if n_jobs is None:
        n_jobs = 1 if scheduler else in_file  # the file's is for one machine
    with (
        _notes_shown(),
        _cluster(scheduler) as executor,
        Loop(Recorder.at(folder / _STORE), **arguments) as loop,
    ):
        model = drive(loop, n_jobs=n_jobs, executor=executor, progress=progress)
    _publish(model, folder)


@click.command()
@_study_argument
@_folder_option
@click.option(
    "--max-runs", type=click.IntRange(min=1), default=1_000_000, help="List no more than this."
)
def ask(study: Path, folder: Path | None, max_runs: int) -> None:
    """Print, as CSV, the runs that wait for a result.

    Asking again lists the same runs until they are told. A finished study lists none.
    """
    folder = _output_folder(study, folder)
    with _loop(study, folder) as loop:
        loop.advance()
        batch = loop.waiting(max_runs)
    emit_table(None, Columns(batch.names).asked, asked_rows(batch))
    if not batch:
        _save(loop.surrogate(), folder)
        click.echo("The study is done: no run is left to make.", err=True)


@click.command()
@_study_argument
@click.argument("results", nargs=-1, required=True, type=click.Path(allow_dash=True))
@_folder_option
@click.option(
    "--target",
    "targets",
    multiple=True,
    metavar="COLUMN",
    help="An output. By default, each column that `hls ask` did not write, except message.",
)
@click.option("--replace", is_flag=True, help="Overwrite earlier results. A nan withdraws one.")
@columns_option
def tell(
    study: Path,
    results: Sequence[str],
    folder: Path | None,
    targets: Sequence[str],
    replace: bool,
    columns: list[str] | None,
) -> None:
    """Record results from tables, in any order and in parts.

    Each needs the run column of `hls ask`, and a column for each output. Write nan for a failed
    run, with the reason in a message column. A column such as ∂y/∂x holds the derivative of the
    output y by the input x. The last result brings the model and its report.
    """
    folder = _asked_folder(study, folder)
    tables = [read_table(path, expected=["run"], columns=columns) for path in results]
    with _loop(study, folder) as loop:
        for table in tables:
            click.echo(_tell(loop, table, targets, replace), err=True)
        loop.advance()
    _conclude(loop, folder)


@click.command("give-up")
@_study_argument
@_folder_option
def give_up(study: Path, folder: Path | None) -> None:
    """Stop waiting for the runs that have not come back.

    They count as failed, and the study goes on. A result that comes after all can still be told.
    """
    folder = _asked_folder(study, folder)
    with _loop(study, folder) as loop:
        count = loop.give_up()
        if not count and loop.state.waiting:
            click.echo("No run of this round has come back, so it may not have begun.", err=True)
        click.echo(f"Gave up on {counted(count, 'run')}.", err=True)
        loop.advance()
    _conclude(loop, folder)


@click.command()
@_store_argument
def status(store: Path) -> None:
    """Say how far a study has got, even while it runs.

    STORE is an output folder, its study file, or a store file.
    """
    with _read(store) as source:
        settings, state = source.settings(), source.replay()
    waiting, rounds = state.planned - state.told, sum(not t.plan.trailing for t in state.tallies)
    lines = {
        "Method": settings["method"],
        "Budget": f"{settings['budget']:,}",
        "Finished": f"{state.told:,}",
        "Failed": f"{state.failed:,}",
        "Waiting": f"{waiting:,}" + (f" in round {rounds}" if waiting else ""),
    }
    if (layout := state.layout) and layout.names:
        layout = layout.proper
        lines["Outputs"] = printable(", ".join(map(_in_words, layout.names, layout.outputs)))
    if waiting and (fitted := [tally.plan for tally in state.tallies if tally.plan.rmse]):
        errors = ", ".join(f"{rmse:.3g}" for rmse in fitted[-1].rmse)
        lines["Error"] = f"about {errors} after {fitted[-1].start:,} runs"
    for label, text in lines.items():
        click.echo(f"{label:<10}{text}")
    for message, count in commonest_causes(state.messages.values())[:5]:
        click.echo(f"  {count:,} x {message[:200]!r}")
    if absurd := about_absurd_results(state):
        warnings.warn(absurd, HLSWarning, stacklevel=1)


@click.command()
@_store_argument
@click.option(
    "-o", "--output", type=FILE, help="Write the table here, in the format of its suffix."
)
def runs(store: Path, output: str | None) -> None:
    """Export every finished run as CSV: number, seed, inputs, outputs and message.

    STORE is an output folder, its study file, or a store file.
    """
    with _read(store) as source:
        check_output(output, source.name)
        emit_table(output, *stored_table(source))


@contextmanager
def _loop(study: Path, folder: Path) -> Iterator[Loop]:
    """Waits its turn at the store, as many jobs may end and tell their results at once."""
    arguments = read_study(study)
    arguments.pop("n_jobs", None)
    with Loop(Recorder.at(folder / _STORE, patience=60), **arguments) as loop:
        yield loop


def _tell(loop: Loop, table: Table, targets: Sequence[str], replace: bool) -> str:
    """Outputs are matched by name with those told before. Returns what to say to the user."""
    columns, before = Columns(loop.setup.inputs.names), loop.state.told
    outputs = _outputs_told(loop.state, table, columns, targets)
    derivatives = [name for name in table.names if (of := derivative_of(name)) and of[0] in outputs]
    optional = dict.fromkeys(derivatives, Output(optional=True))
    told, blank = told_rows(table, columns, {**outputs, **optional}, loop)
    retold = loop.tell(told, replace=replace) if len(told) else Retold()
    if retold.conflicting:
        warnings.warn(f"{table.source}: {retold.warning('--replace')}", HLSWarning, stacklevel=1)
    parts = [f"{counted(loop.state.told - before, 'new result')} for {', '.join(outputs)}"]
    fates = {
        "known already": retold.known,
        "replaced": retold.replaced,
        "in conflict, and passed over": retold.conflicting,
    }
    parts += [f"{count:,} {fate}" for fate, count in fates.items() if count]
    if blank:
        parts.append(f"{counted(blank, 'row')} with a blank left waiting (nan is a failure)")
    return f"{table.source}: {'; '.join(parts)}."


def _outputs_told(
    state: StudyState, table: Table, columns: Columns, targets: Sequence[str]
) -> Declared:
    """The outputs that `table` must have. It is free to lack their derivatives."""
    if (
        (layout := state.layout and state.layout.proper)
        and layout.names
        and state.told > state.failed
    ):
        if targets and sorted(map(folded, targets)) != sorted(map(folded, layout.names)):
            raise InputError(f"The outputs told so far are {[*layout.names]}. Leave --target out.")
        return dict(zip(layout.names, layout.outputs, strict=True))
    declared = state.survey.declared
    taken = [header for name, output in declared.items() for header in headers(name, output)]
    wanted = [name for name, output in declared.items() if output]
    if not (names := [*wanted, *(targets or columns.outputs_of(table, taken))]):
        raise InputError(f"{table.source} has no column of results. Add one, such as y.")
    return {name: declared.get(name) for name in without_derivatives(names)}


def _conclude(loop: Loop, folder: Path) -> None:
    if loop.over:
        _publish(loop.surrogate(), folder)
        return
    if absurd := about_absurd_results(loop.state):
        warnings.warn(absurd, HLSWarning, stacklevel=1)
    click.echo("Runs are waiting: `hls ask` lists them.", err=True)


def _asked_folder(study: Path, folder: Path | None) -> Path:
    folder = _output_folder(study, folder)
    if not (folder / _STORE).is_file():
        raise InputError(f"{folder} has no {_STORE}. Give the folder that `hls ask` was given.")
    return folder


def _output_folder(study: Path, folder: Path | None) -> Path:
    if folder and folder.suffix in (".csv", ".hls", ".html", ".sqlite") and not folder.is_dir():
        raise InputError(
            f"Here -o names the study's folder, and {folder} looks like a file. Name a folder. "
            "To keep what is printed, redirect it with >."
        )
    return study.with_name(f"{study.stem}-results") if folder is None else folder


@contextmanager
def _read(place: Path) -> Iterator[RunStore]:
    place = _output_folder(place, None) if place.suffix == ".toml" else place
    with closing(RunStore.reader(place if place.is_file() else place / _STORE)) as store:
        if not store.settings():
            raise InputError(f"The store {store.name} holds no study yet.")
        yield store


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask: pip install 'hlsframework[dask]'.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SimulatorError(f"No dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


@contextmanager
def _notes_shown() -> Iterator[None]:
    """A note says where the finished runs are, and would show only in a traceback."""
    try:
        yield
    except (HLSError, OSError, KeyboardInterrupt) as error:
        for note in getattr(error, "__notes__", ()):
            click.echo(note, err=True)
        raise


def _in_words(name: str, output: Output) -> str:
    remarks = [f"{length_of(output):,} values"] * (output.grid is not None)
    remarks += ["optional"] * output.optional
    return f"{name} ({', '.join(remarks)})" if remarks else name


def _publish(model: Surrogate, folder: Path) -> None:
    click.echo(str(model.report))
    _save(model, folder)


def _save(model: Surrogate, folder: Path) -> None:
    model.save(folder / _MODEL)
    write_text(folder / _PAGE, model.to_html())
    click.echo(f"Wrote {_MODEL} and {_PAGE} in {folder}.", err=True)


COMMANDS = [run, ask, tell, give_up, status, runs]
