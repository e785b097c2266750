"""Putting together the outcomes of several calls, whose outputs are matched by name."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from hlsframework._arrays import Floats
from hlsframework.contracts.batch import failure
from hlsframework.contracts.values import Outcome


def joined(outcomes: Sequence[Outcome], width: int | None = None) -> Outcome:
    """One outcome with the runs of all, in order, and with their outputs matched by name.

    A run fails if it has another number of values than most runs have, or than `width`.
    """
    names = _usual_names(outcomes)
    if names and width in (None, len(names)):
        width, parts = len(names), [arranged(outcome, names) for outcome in outcomes]
    else:
        widths = Counter(_table(each).shape[1] for each in outcomes if _has_values(each))
        width = width or max(widths, key=widths.__getitem__, default=1)
        names, parts = (), [_of_width(outcome, width) for outcome in outcomes]
    starts = np.cumsum([0, *(len(part.values) for part in parts)]).tolist()
    placed = zip(starts, parts, strict=False)
    messages = {start + row: text for start, part in placed for row, text in part.messages.items()}
    values = np.vstack([np.broadcast_to(_table(part), (len(part.values), width)) for part in parts])
    unread = {name: text for each in outcomes for name, text in each.unread.items()}
    inputs = dict.fromkeys(name for each in outcomes for name in each.gradients)
    gradients = {name: _joined_gradients(outcomes, name, names, width) for name in inputs}
    return Outcome(values, messages, names=names, unread=unread, gradients=gradients)


def _joined_gradients(
    outcomes: Sequence[Outcome], by: str, names: tuple[str, ...], width: int
) -> Floats:
    """The derivatives `by` one input, in the columns that the values get."""
    parts = []
    for each in outcomes:
        own = Outcome(each.gradients.get(by, each.values * np.nan), names=each.names)
        own = arranged(own, names) if names else _of_width(own, width)
        parts.append(np.broadcast_to(_table(own), (len(own.values), width)))
    return np.vstack(parts)


def default_names(count: int) -> tuple[str, ...]:
    """Of outputs that were given none: y, or y1, y2 and so on."""
    return ("y",) if count == 1 else tuple(f"y{number + 1}" for number in range(count))


def arranged(outcome: Outcome, names: tuple[str, ...]) -> Outcome:
    """`outcome` with the columns `names`: NaN for an output that it lacks, and no others.

    Its runs fail if they have no names, or a curve of another length.
    """
    if outcome.names == names:
        return outcome
    given, count = _table(outcome), len(outcome.values)
    values, places = np.full((count, len(names)), np.nan), places_of(outcome.names)
    fault = "" if outcome.names or not _has_values(outcome) else "the outputs have no names"
    for name, columns in places_of(names).items():
        own = given[:, places.get(name, [])]
        if own.shape[1] == len(columns):
            values[:, columns] = own
        elif not np.isnan(own).all():
            fault = f"the output {name!r} has {own.shape[1]} values, not {len(columns)}"
    if fault:
        return Outcome(np.full_like(values, np.nan), failure(count, fault).messages, names=names)
    lacking = next((f"the run gave no {name!r}" for name in names if name not in places), None)
    messages = dict.fromkeys(range(count if lacking else 0), lacking or "") | dict(outcome.messages)
    return Outcome(values, messages, names=names)


def _usual_names(outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    """Every name in order of appearance, each with the length that it most often has."""
    lengths: dict[str, Counter[int]] = {}
    for outcome in outcomes:
        for name, columns in places_of(outcome.names).items():
            # A lone NaN may stand for a whole curve, so it has no say in the length.
            defined = not np.isnan(_table(outcome)[:, columns]).all()
            lengths.setdefault(name, Counter())[len(columns)] += defined
    usual = {name: max(votes, key=lambda n: (votes[n], n)) for name, votes in lengths.items()}
    return tuple(name for name, length in usual.items() for _ in range(length))


def _of_width(outcome: Outcome, width: int) -> Outcome:
    count, own = _table(outcome).shape
    if own == width:
        return outcome
    wrong = failure(count, f"got {own} outputs, not {width}")
    return wrong if _has_values(outcome) else Outcome(wrong.values, outcome.messages)


@lru_cache(maxsize=8)
def places_of(names: tuple[str, ...]) -> Mapping[str, list[int]]:
    """The columns of each output."""
    places: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        places.setdefault(name, []).append(column)
    return places


def _table(outcome: Outcome) -> Floats:
    return outcome.values.reshape(len(outcome.values), -1)


def _has_values(outcome: Outcome) -> bool:
    return bool(np.isfinite(outcome.values).any())
