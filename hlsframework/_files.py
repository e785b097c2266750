"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Gives a draft to write and close, which then takes the place of `path` in one step.

    If the block fails, the old file is untouched, and an `OSError` names `path`. The draft's name
    ends as `path` does. A device or a pipe cannot be replaced, and is given itself.
    """
    target = Path(path)
    in_place = target.exists() and not target.is_file()
    final = target.resolve()  # a link keeps pointing at the file
    draft = target if in_place else final.with_name(f".{uuid.uuid4().hex[:12]}{target.name[-40:]}")
    try:
        yield draft
        if not in_place:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())  # some file systems report a full disk only now
            if final.exists():
                shutil.copymode(final, draft)
            draft.replace(final)
    except OSError as error:
        if error.errno is None or error.filename not in (None, draft, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace `path` with `text` in UTF-8."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
