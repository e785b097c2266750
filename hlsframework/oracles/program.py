"""Starting a program, with no shell, in a folder of its own."""

import os
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, ClassVar

import attrs
import numpy as np

from hlsframework._errors import InputError, SimulatorError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.batch import failure
from hlsframework.execution.processes import kill_group, kill_tree, tracked
from hlsframework.oracles.options import count_option, texts, timeout_option

MAX_OUTPUT_BYTES = 2**26


class RunFailed(Exception):
    """A call of the program gave no result, for the reason in the message."""


def _words(given: Any) -> tuple[str, ...]:
    try:
        words = shlex.split(given) if isinstance(given, str) else given
    except ValueError as error:
        raise InputError(f"The command {given!r} cannot be split into words: {error}.") from None
    words = [words] if isinstance(words, os.PathLike) else words
    if not isinstance(words, Sequence) or not words:
        raise InputError(f"command must be a list such as ['./sim', '{{a}}'], not {given!r}.")
    return tuple(map(str, words))


def inner_name(given: Any) -> Any:
    """The name of a file that stays within the run's folder, or None."""
    if given is not None and (Path(str(given)).is_absolute() or ".." in Path(str(given)).parts):
        raise InputError(
            f"{str(given)!r} lies outside the run's folder, so runs would overwrite it or read "
            "each other's. Give a relative name, such as 'out.txt'."
        )
    return None if given is None else str(given)


def _variables(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError(f"env must map the names of variables to values, not {given!r}.")
    return {str(name): str(value) for name, value in given.items()}


def _folder(given: Any) -> Path:
    return Path(given or ".").expanduser().absolute()


@attrs.frozen
class Program:
    """The options and machinery that the oracles round a program share."""

    command: tuple[str, ...] = attrs.field(converter=_words)
    files: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=texts)
    env: Mapping[str, str] = attrs.field(
        factory=dict, kw_only=True, converter=_variables, hash=False
    )
    folder: Path = attrs.field(default=None, kw_only=True, converter=_folder)
    workdir: str | os.PathLike[str] | None = attrs.field(default=None, kw_only=True)
    timeout: float | None = timeout_option()
    retries: int = count_option("retries", default=0, minimum=0)

    external: ClassVar[bool] = True
    advice: ClassVar[str] = (
        "The program starts in an empty folder: list what it needs there in files. Set workdir "
        "to keep the folders of failed runs."
    )

    def __attrs_post_init__(self) -> None:
        for name in self.files:
            if not (self.folder / name).exists():
                raise InputError(f"files names {name!r}, which is not in {self.folder}.")

    @property
    def sources(self) -> list[Path]:
        """The user's files that make up the simulator."""
        names = [word for word in (*self.command, *self.files) if word not in self._private()]
        return [self.folder / name for name in names if os.path.isfile(self.folder / name)]

    def _private(self) -> set[str]:
        """Names that mean a file of the run's folder, even if `folder` has one of that name."""
        return set()

    def _in_own_folder(self, batch: Batch, work: Callable[[Batch, Path], Outcome]) -> Outcome:
        """Call `work` in a new folder, which is kept only if a run fails under `workdir`."""
        parent = None if self.workdir is None else self.folder / self.workdir
        if parent is not None:
            parent.mkdir(parents=True, exist_ok=True)
        here = Path(tempfile.mkdtemp(prefix=f"hls-run-{batch.ids[0]}-", dir=parent))
        keep = False
        try:
            for source in (self.folder / name for name in self.files):
                copy: Any = shutil.copytree if source.is_dir() else shutil.copy2
                copy(source, here / source.name)
            try:
                outcome = work(batch, here)
            except RunFailed as error:
                outcome = failure(len(batch), f"{error} (see {here})" if parent else str(error))
            keep = parent is not None and not np.isfinite(outcome.values).all()
            return outcome
        finally:
            if not keep:
                shutil.rmtree(here, ignore_errors=True)

    def _execute(
        self, words: Sequence[str], here: Path, *, stdin: str = "", env: Mapping[str, str]
    ) -> "Finished":
        """Run the command, of which `words` is the form with its placeholders filled in."""
        own = self._private() | {Path(name).name for name in self.files}
        paths = {word for word in self.command if os.path.isfile(self.folder / word)} - own
        found = [str(self.folder / word) if word in paths else word for word in words[1:]]
        arguments = [self._executable(words[0]), *found]
        return _run(arguments, here, stdin, {**os.environ, **self.env, **env}, self.timeout)

    def _executable(self, name: str) -> str:
        beside = self.folder / os.path.expanduser(name)
        if os.path.dirname(name) or (beside.is_file() and os.access(beside, os.X_OK)):
            return str(beside)
        return name


@attrs.frozen
class Finished:
    """A program's exit status, and the ends of what it printed."""

    status: int
    stdout: str
    stderr: str

    def failed(self, reason: str) -> RunFailed:
        return RunFailed(self.explain(reason))

    def explain(self, reason: str) -> str:
        return f"{reason}; stderr: {self.stderr}" if self.stderr else reason

    def read(self, path: Path) -> str:
        """The text of a file that the program should have written."""
        try:
            with path.open("rb") as file:
                return _tail(file, MAX_OUTPUT_BYTES)
        except OSError:
            raise self.failed(f"the program wrote no {path.name}") from None


def _run(
    arguments: list[str], here: Path, stdin: str, env: dict[str, str], timeout: float | None
) -> Finished:
    # Files, unlike pipes, cannot fill up, or be held open by a process that the program leaves.
    new = tempfile.TemporaryFile
    with new() if stdin else open(os.devnull, "rb") as given, new() as out, new() as err:
        if stdin:
            given.write(stdin.encode())
            given.seek(0)
        group: dict[str, Any] = {"process_group": 0} if os.name == "posix" else {}
        try:
            process = subprocess.Popen(
                arguments, cwd=here, env=env, stdin=given, stdout=out, stderr=err, **group
            )
        except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
            raise SimulatorError(
                f"Cannot start the program {arguments[0]!r}: {error.strerror}. Give a name on "
                "the PATH or the path of an executable file, or put its interpreter first."
            ) from None
        in_time = _wait(process, timeout)
        stderr = _tail(err, 1000).replace(f"{here}{os.sep}", "").strip()  # alike in every run
        finished = Finished(process.returncode, _tail(out, MAX_OUTPUT_BYTES), stderr)
    if not in_time:
        raise finished.failed(f"timed out after {timeout:g} s")
    return finished


def _wait(process: subprocess.Popen[bytes], timeout: float | None) -> bool:
    """Whether it ended in time. A timer is used, as `Popen.wait` with a timeout only polls."""
    late = threading.Event()

    def expire() -> None:
        late.set()
        kill_tree(process.pid)

    timer = threading.Timer(timeout or 0, expire)
    try:
        with tracked(process.pid):
            if timeout is not None:
                timer.start()
            process.wait()
    finally:
        timer.cancel()
        if process.returncode is None:
            kill_tree(process.pid)
            process.wait()
        kill_group(process.pid)
    if late.is_set():
        timer.join()
    return not late.is_set()


def _tail(file: IO[bytes], size: int) -> str:
    end = file.seek(0, os.SEEK_END)
    file.seek(max(0, end - size))
    return file.read().decode("utf-8-sig", errors="replace")
