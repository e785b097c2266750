"""Pieces of work whose records are cached, and the name of the code that they measure."""

import hashlib
import multiprocessing
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path

import attrs
from threadpoolctl import threadpool_limits

import hlsframework as hls
from scoring import cache


def fingerprint(package=Path(hls.__file__).parent):
    """A name for the library's source, which any edit changes."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:10]


@attrs.define
class Settings:
    """Whose records are read, and whether the missing ones are computed."""

    code: str = attrs.field(factory=fingerprint)
    compute: bool = True


settings = Settings()


class Incomplete(Exception):
    """Some records are missing, so a table of the rest would mislead."""


def _quietly(function, *arguments):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return function(*arguments)


class Piece:
    """A subclass gives ``key``, a path in the cache, and ``compute()``, which returns JSON."""

    ours = True  # whether the record depends on the library

    def read(self):
        return cache.read(self.key)

    def record(self, *, wait=True):
        """From the cache, or else computed. Without `wait`, None if another process is at it."""
        return cache.ensure(self.key, self._logged_compute, wait=wait)

    def _logged_compute(self):
        start = time.perf_counter()
        record = _quietly(self.compute)
        if self.ours and fingerprint() != settings.code:
            sys.exit(f"The library is no longer code {settings.code}. Run the command again.")
        print(f"{self.key}: {time.perf_counter() - start:.1f} s", file=sys.stderr)
        return record


@attrs.frozen
class Call(Piece):
    """``function(*arguments)``, known by their names. If `fresh`, in a process of its own."""

    function: Callable
    arguments: tuple = ()
    fresh: bool = False

    @property
    def key(self):
        module = Path(sys.modules[self.function.__module__].__file__).stem
        name = "-".join(map(str, [module, self.function.__name__, *self.arguments]))
        return f"call/{settings.code}/{name.replace('/', '_')}"

    def compute(self):
        if not self.fresh:
            return self.function(*self.arguments)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(_quietly, [self.function, *self.arguments])


def collect(pieces):
    """The record of each piece, or `Incomplete`. Processes that ask at once share the work."""
    pieces, failed = list(pieces), set()
    for wait in (False, True) if settings.compute else ():
        for piece in pieces:
            if piece.key in failed or piece.read() is not None:
                continue
            try:
                piece.record(wait=wait)
            except Exception:
                failed.add(piece.key)
                print(f"{piece.key} failed:\n{traceback.format_exc()}", file=sys.stderr)
    if missing := [piece.key for piece in pieces if piece.read() is None]:
        raise Incomplete(f"{len(missing)} of {len(pieces)} records are missing, as {missing[0]}")
    return [piece.read() for piece in pieces]


def output(program, *arguments):
    """What a program of the benchmarks' folder prints."""
    command = [sys.executable, Path(__file__).parents[1] / program, *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def printed_by(program, *arguments):
    """A section of one block, named after `program`, that holds whatever it prints."""
    return lambda: {Path(program).stem: collect([Call(output, (program, *arguments))])[0]}
