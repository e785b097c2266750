"""What the oracles round a program share: its options, and a folder for each call."""

import glob
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import attrs
import numpy as np

from hlsframework._errors import InputError, SimulatorError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.batch import failure
from hlsframework.oracles.launch import Finished, RunFailed, check_room, launch
from hlsframework.oracles.options import (
    WHOLE_NUMBERS,
    count_option,
    gradients_option,
    later_options,
    texts,
    timeout_option,
)
from hlsframework.oracles.placeholders import fill

_QUOTED_OR_ESCAPED = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|(?P<path>\\[\w.])|\\.""", re.DOTALL)


def _split(command: str) -> list[str]:
    """As a POSIX shell does, except that the backslashes of a Windows path are kept."""
    if os.name == "nt":
        lexer = shlex.shlex(command, posix=True)
        lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
        return list(lexer)
    # No letter needs an escape, so a backslash before one stands for itself.
    return shlex.split(_QUOTED_OR_ESCAPED.sub(lambda m: "\\" * bool(m["path"]) + m[0], command))


def _words(given: Any) -> tuple[str, ...]:
    try:
        words = _split(given) if isinstance(given, str) else given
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
    return None if given is None else os.path.normpath(str(given))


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
    gradients: bool | tuple[str, ...] = gradients_option()
    timeout: float | None = timeout_option()
    retries: int = count_option("retries", default=0, minimum=0)

    external: ClassVar[bool] = True
    advice: ClassVar[str] = (
        "The program starts in an empty folder: list what it needs there in files. Set workdir "
        f"to keep the folders of failed runs. {WHOLE_NUMBERS}"
    )

    __getattr__ = later_options(gradients=False)

    def __attrs_post_init__(self) -> None:
        for name in self.files:
            if not self._found(name):
                raise InputError(f"files names {name!r}, which is not in {self.folder}.")

    @property
    def sources(self) -> list[Path]:
        """The user's files that make up the simulator."""
        named = [self.folder / word for word in self.command if self._names_a_file(word)]
        copied = [path for path in self._copied() if path.name not in self._private()]
        return named + list(filter(Path.is_file, copied))

    def _private(self) -> set[str]:
        """Names that mean a file of the run's folder, even if `folder` has one of that name."""
        return set()

    def _names_a_file(self, word: str) -> bool:
        return os.path.normpath(word) not in self._private() and os.path.isfile(self.folder / word)

    def _found(self, name: str) -> list[Path]:
        """What an entry of `files` stands for: itself, or else what it matches as a pattern."""
        if (self.folder / name).exists():
            return [self.folder / name]
        return [self.folder / match for match in sorted(glob.glob(name, root_dir=self.folder))]

    def _copied(self) -> list[Path]:
        return [path for name in self.files for path in self._found(name)]

    def _in_own_folder(self, batch: Batch, work: Callable[[Batch, Path], Outcome]) -> Outcome:
        """Call `work` in a new folder. If the system does not let it, that is no failed run."""
        try:
            return self._in_new_folder(batch, work)
        except OSError as error:
            raise SimulatorError(
                f"The system cannot run the program: {error}. If a disk is full, make room, or "
                "move the runs' folders with workdir and the temporary folder with TMPDIR. No run "
                "has failed for this."
            ) from error

    def _in_new_folder(self, batch: Batch, work: Callable[[Batch, Path], Outcome]) -> Outcome:
        """The folder is kept only if a run fails under `workdir`."""
        parent = None if self.workdir is None else self.folder / os.path.expanduser(self.workdir)
        if parent is not None:
            parent.mkdir(parents=True, exist_ok=True)
        here = Path(tempfile.mkdtemp(prefix=f"hls-run-{batch.ids[0]}-", dir=parent))
        keep = False
        try:
            self._furnish(here)
            try:
                outcome = work(batch, here)
            except RunFailed as error:
                outcome = failure(len(batch), str(error))
            check_room(here if here.is_dir() else here.parent)
            if keep := parent is not None and not np.isfinite(outcome.values).all():
                messages = {row: f"{text} (see {here})" for row, text in outcome.messages.items()}
                return attrs.evolve(outcome, messages=messages)
            return outcome
        finally:
            if not keep:
                shutil.rmtree(here, ignore_errors=True)

    def _furnish(self, here: Path) -> None:
        for source in self._copied():
            if source.is_dir():
                shutil.copytree(source, here / source.name, dirs_exist_ok=True)
            else:
                shutil.copy2(source, here)
        for name in self._private():  # a copied result of an earlier run must not pass for ours
            (here / name).unlink(missing_ok=True)

    def _execute(
        self,
        here: Path,
        values: Mapping[str, object],
        *,
        more: Sequence[str] = (),
        stdin: str = "",
        env: Mapping[str, str] = {},
    ) -> Finished:
        """Run the command with `values` in its placeholders, and `more` words at its end."""
        program, *words = self.command
        words = [self._argument(word, here, values) for word in words]
        own = {name: fill(text, values) for name, text in self.env.items()}
        variables = {**os.environ, **own, **env, "PWD": str(here), "HLS_SEED": str(values["seed"])}
        arguments = [self._executable(fill(program, values), here), *words, *more]
        return launch(arguments, here, stdin, variables, self.timeout)

    def _argument(self, word: str, here: Path, values: Mapping[str, object]) -> str:
        """A file that was copied to the run's folder is meant to be used there."""
        is_outside = self._names_a_file(word) and not os.path.lexists(here / word)
        return str(self.folder / word) if is_outside else fill(word, values)

    def _executable(self, name: str, here: Path) -> str:
        beside = self.folder / os.path.expanduser(name)
        if not beside.exists() and (here / name).is_file():
            return str(here / name)
        if os.path.dirname(name) or (beside.is_file() and os.access(beside, os.X_OK)):
            return str(beside)
        return name
