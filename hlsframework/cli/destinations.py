"""Where a command's result goes: a file, or standard output."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import click

from hlsframework._errors import InputError
from hlsframework._files import replacing

FILE = click.Path(dir_okay=False, allow_dash=True)


def check_output(output: str | None, *sources: str | None) -> None:
    """Refuse, before any work, a path that cannot be written or that would destroy a source."""
    if output in (None, "-"):
        return
    path = Path(output)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {output}: there is no folder {path.parent}. Make it first.")
    if path.exists() and any(Path(s).exists() and path.samefile(s) for s in sources if s):
        raise InputError(f"{output} is read by this command. Give -o another file.")


@contextmanager
def opened(output: str | None) -> Iterator[TextIO]:
    if output in (None, "-"):
        yield sys.stdout
    else:
        with (
            replacing(output) as draft,
            draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
        ):
            yield stream
