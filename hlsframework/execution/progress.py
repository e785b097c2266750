"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 2  # seconds before a bar that nobody asked for appears


@contextmanager
def progress_bar(show: bool | None, *, done: int, total: int) -> Iterator[Callable[..., None]]:
    """Gives ``advance(runs, failed)``. With None, it shows for long work that someone watches."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        yield lambda runs, failed: None
        return
    from tqdm import tqdm

    delay = 0 if show else _PATIENCE
    scaled = total >= 100_000
    with tqdm(total=total, initial=done, unit="run", unit_scale=scaled, delay=delay) as bar:

        def advance(runs: int, failed: int) -> None:
            if failed:
                bar.set_postfix_str(f"{failed:,} failed", refresh=False)
            bar.update(runs)

        yield advance
