"""Starting a program with no shell, and waiting for it to end."""

import errno
import os
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import IO, Any

import attrs

from hlsframework._errors import SimulatorError
from hlsframework.execution.processes import await_shared_stop, kill_group, kill_tree, tracked

MAX_OUTPUT_BYTES = 2**26
_BLOCK_BYTES = 4096
_CANNOT_START = (errno.ENOENT, errno.EACCES, errno.ENOTDIR, errno.ENOEXEC)


class RunFailed(Exception):
    """A call of the program gave no result, for the reason in the message."""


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


def launch(
    arguments: list[str], here: Path, stdin: str, env: dict[str, str], timeout: float | None
) -> Finished:
    """Run a program in the folder `here`. It leaves no process, however it ends."""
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
        except OSError as error:
            if error.errno not in _CANNOT_START:
                raise
            raise SimulatorError(
                f"Cannot start the program {arguments[0]!r}: {_obstacle(arguments[0], error)}"
            ) from None
        in_time = _wait(process, timeout)
        await_shared_stop(process.returncode)
        check_room(None)
        stderr = _tail(err, 1000).replace(f"{here}{os.sep}", "").strip()  # alike in every run
        finished = Finished(process.returncode, _tail(out, MAX_OUTPUT_BYTES), stderr)
    if not in_time:
        raise finished.failed(f"timed out after {timeout:g} s")
    return finished


def check_room(folder: Path | None) -> None:
    """Raise OSError if `folder`, or the temporary one, is full: output there may be cut short."""
    with tempfile.TemporaryFile(dir=folder) as file:
        file.write(bytes(_BLOCK_BYTES))


def _obstacle(program: str, error: OSError) -> str:
    """The system says "no such file" of a script that is there, if its interpreter is not."""
    if error.errno == errno.ENOEXEC:
        return "it is no program for this machine. A script needs a first line such as #!/bin/sh."
    if error.errno == errno.ENOENT and os.path.isabs(program) and os.path.isfile(program):
        with open(program, "rb") as file:
            first = file.readline(200)
        if first.endswith(b"\r\n"):
            return "it has Windows line endings. Save it with Unix ones."
        return "the interpreter that it names is missing. Mend its first line, or rebuild it."
    return (
        f"{error.strerror}. Give a name on the PATH or the path of an executable file, or put "
        "its interpreter first."
    )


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
