"""Results kept outside the repository, one JSON file each, which several processes can share.

The folder is ``$HLS_BENCHMARK_CACHE``, or else ``hlsframework/benchmarks`` in the user's cache
folder. Nothing in it expires: delete what a change to a problem or a peer outdates.
"""

import fcntl
import json
import os
from pathlib import Path


def folder():
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("HLS_BENCHMARK_CACHE") or home / "hlsframework" / "benchmarks")


def _path(key):
    return folder() / f"{key}.json"


def read(key):
    """The record under `key`, a relative path, or None."""
    return json.loads(_path(key).read_text()) if _path(key).exists() else None


def ensure(key, compute, *, wait=True):
    """The record under `key`, from ``compute()`` if it is missing.

    If another process is computing it, wait for that one, or with ``wait=False`` return None.
    A lock ends with its process and a file appears whole, so it is safe to stop at any time.
    """
    path = _path(key)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return None
        if not path.exists():
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(compute(), default=lambda array: array.tolist()))
            partial.replace(path)
    return read(key)
