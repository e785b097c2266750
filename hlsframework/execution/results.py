"""One call of an oracle, with its faults turned into data."""

import os
import time
import traceback
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Ints
from hlsframework._errors import HLSError, InputError
from hlsframework.contracts import Batch, Oracle, Outcome
from hlsframework.contracts.batch import drew_randomness, failure
from hlsframework.execution.shortages import check_for_shortage, check_room_for_runs
from hlsframework.execution.signals import Terminated

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("site-packages", "dist-packages", "<frozen", os.path.dirname(os.__file__))


@attrs.frozen(eq=False)
class Result:
    """The `outcome` of the runs `ids`. `seeded` is whether the oracle used their seeds or rng.

    It shares no memory with the user's code, which may fill the same array in every call.
    """

    ids: Ints
    outcome: Outcome
    seeded: bool = True
    seconds: float = 0.0


def call(oracle: Oracle, batch: Batch) -> Result:
    """Run `batch`. An exception fails its runs, unless the study has to stop for it.

    That is so for an `HLSError`, a stop signal and a fault of the machine. The runs then wait.
    """
    ids, began = batch.ids.copy(), time.perf_counter()
    try:
        returned = oracle.run(batch)
    except (HLSError, Terminated):
        raise
    except (Exception, SystemExit) as error:
        check_for_shortage(error)
        returned = failure(len(ids), _described(error))
    outcome = _as_outcome(returned)
    if outcome.values.ndim not in (1, 2) or len(outcome.values) != len(ids):
        raise InputError(
            f"The simulator returned shape {outcome.values.shape} for {len(ids)} runs. It must "
            f"return shape ({len(ids)},), or ({len(ids)}, outputs). {advice(oracle)}".strip()
        )
    if is_external(oracle) and not np.isfinite(outcome.values).all():
        check_room_for_runs(oracle)
    gradients = {name: np.array(each, dtype=float) for name, each in outcome.gradients.items()}
    own = attrs.evolve(
        outcome, values=outcome.values.copy(), messages=dict(outcome.messages), gradients=gradients
    )
    return Result(ids, own, drew_randomness(batch), time.perf_counter() - began)


def lost(batch: Batch, message: str) -> Result:
    """The result of a call that never returned."""
    return Result(batch.ids, failure(len(batch), message))


def advice(oracle: Oracle) -> str:
    """What an oracle suggests when its simulator does not work at all."""
    return getattr(oracle, "advice", "")


def is_external(oracle: Oracle) -> bool:
    """Whether the runs are made by another program, which the oracle itself watches over."""
    return getattr(oracle, "external", False)


def time_limit(oracle: Oracle) -> float | None:
    """The timeout that the runner must enforce. An external oracle enforces its own."""
    return None if is_external(oracle) else getattr(oracle, "timeout", None)


def _as_outcome(returned: Any) -> Outcome:
    if isinstance(returned, Outcome):
        return returned
    try:
        if returned is None or np.iscomplexobj(returned):
            raise TypeError("it is None" if returned is None else "it is complex")
        masked = isinstance(returned, np.ma.MaskedArray)
        return Outcome(returned.astype(float).filled(np.nan) if masked else returned)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The simulator's result is not an array of real numbers: {error}. Return one "
            "number, or the same count of numbers, for each run, with NaN for a failure."
        ) from None


def _described(error: BaseException) -> str:
    """The exception, and the innermost line of the user's code that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not Path(frame.filename).is_relative_to(_PACKAGE)]
    own = [each for each in theirs if not any(part in each.filename for part in _LIBRARIES)]
    own = own or theirs
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    try:
        text = str(error)[:1000]
    except Exception:
        text = "(its message cannot be shown)"
    return f"{type(error).__name__}: {text}{place}"
