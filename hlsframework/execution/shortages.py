"""Telling a machine that has run out of something from a simulator that has failed."""

import errno
import os
import shutil
import tempfile
from contextlib import suppress

from hlsframework._errors import SimulatorError
from hlsframework.contracts import Oracle

_SHORTAGES = (errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE)
# `copytree` keeps only the text of its errors, and `tempfile` tries every folder before it says so.
_SIGNS = (*map(os.strerror, _SHORTAGES), "No usable temporary directory")
_FULL_BYTES = 2**16  # what a failed run's own small files may have given back
_MEND = (
    "That is no fault of the simulator, so the runs wait. Make room (TMPDIR, or a program's "
    "workdir, chooses where runs write), and resume."
)


def check_for_shortage(error: BaseException) -> None:
    """Stop the study if `error` says that a disk or the table of open files is full."""
    if isinstance(error, OSError) and any(sign in str(error) for sign in _SIGNS):
        raise SimulatorError(f"A run could not be made: {str(error)[:300]}. {_MEND}") from error


def check_room_for_runs(oracle: Oracle) -> None:
    """Stop the study if a program has failed where it could write nothing."""
    workdir = os.path.expanduser(getattr(oracle, "workdir", None) or "")
    with suppress(OSError):
        own = [os.path.join(getattr(oracle, "folder", "."), workdir)] if workdir else []
        for folder in (*own, tempfile.gettempdir()):
            usage = shutil.disk_usage(folder)
            if usage.free < _FULL_BYTES <= usage.total:  # some file systems report no size
                raise SimulatorError(f"A run failed while the disk of {folder} was full. {_MEND}")
