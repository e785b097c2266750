"""The progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import attrs

_PATIENCE = 2  # seconds before a bar that nobody asked for appears


@attrs.frozen
class Progress:
    """A tqdm `bar`, or None to show nothing."""

    bar: Any = None

    def advance(self, runs: int, failed: int) -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(f"{failed:,} failed" if failed else "", refresh=False)
            self.bar.update(runs)

    def say(self, text: str) -> None:
        """What is being done between runs."""
        if self.bar is not None:
            self.bar.set_postfix_str(text, refresh=False)
            self.bar.update(0)


@contextmanager
def progress_bar(show: bool | None, *, done: int, total: int) -> Iterator[Progress]:
    """With None, it shows for long work that someone watches."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        yield Progress()
        return
    from tqdm import tqdm

    style = {"unit": "run", "unit_scale": total >= 100_000, "delay": 0 if show else _PATIENCE}
    with tqdm(total=total, initial=done, miniters=0, **style) as bar:
        yield Progress(bar)
        bar.set_postfix_str("", refresh=False)
