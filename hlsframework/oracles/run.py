"""The ``run`` oracle."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from hlsframework._errors import InputError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.outcomes import joined
from hlsframework.contracts.returned import of_one_run, real_array
from hlsframework.oracles.functions import as_function, signature_of
from hlsframework.oracles.options import (
    WHOLE_NUMBERS,
    check_seed_is_free,
    count_option,
    gradients_option,
    later_options,
    timeout_option,
)
from hlsframework.oracles.pairs import pair_of, with_gradients


@attrs.frozen
class RunOracle:
    """A Python function that makes one run.

    Parameters
    ----------
    fn : callable or str
        ``fn(seed=..., **inputs)`` gets each input by name: a float, an int if its values are
        whole, or a category's label. `seed` is an int from 1 to 2**31 - 1 that no other run of the
        study has. It returns a number, or a sequence with one for each output. To name them, it
        returns a dict, Series or data frame, in which a sequence is a curve. NaN, None or an
        exception fails the run. A string is ``"module:function"`` or ``"file.py:function"``.
    gradients : bool or list of str
        Whether `fn` returns a pair: its value, and its derivatives by every input, or by those
        listed. These are a sequence, with a row for each output if there are several; or a dict by
        input, or by output.
    timeout : float, optional
        The seconds allowed for one run, which is then made in a worker process.
    retries : int
        How often a failed run is made again, with a new seed and at the budget's cost.
    """

    fn: Callable[..., Any] = attrs.field(converter=as_function)
    gradients: bool | tuple[str, ...] = gradients_option()
    timeout: float | None = timeout_option()
    retries: int = count_option("retries", default=0, minimum=0)

    batch_size: ClassVar[int] = 1
    advice: ClassVar[str] = WHOLE_NUMBERS

    __getattr__ = later_options(gradients=False)

    def run(self, batch: Batch) -> ArrayLike | Outcome:
        check_seed_is_free(batch)
        seeds = batch.seeds.tolist()
        called = (self._call(seed=seed, **batch.row(row)) for row, seed in enumerate(seeds))
        if self.gradients:
            pairs = ((_as_outcome(_read(value)), rest) for value, rest in map(pair_of, called))
            return joined([with_gradients(*pair, self.gradients, batch) for pair in pairs])
        runs = list(map(_read, called))
        if not any(isinstance(run, Outcome) for run in runs):
            return runs
        return runs[0] if len(runs) == 1 else joined(list(map(_as_outcome, runs)))

    def _call(self, /, **arguments: Any) -> Any:
        try:
            value = self.fn(**arguments)
        except TypeError:
            self._check_signature(arguments)
            raise
        if value is None:
            raise ValueError("the function returned None")
        return value

    def _check_signature(self, arguments: dict[str, Any]) -> None:
        if (signature := signature_of(self.fn)) is None:
            return
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise InputError(
                f"The simulator takes {signature}, but a RunOracle passes "
                f"({', '.join(arguments)}) by name: {error}. Give its parameters those names."
            ) from None


def _read(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim > 1:
        raise InputError(
            f"One run returned shape {value.shape}. Return a number, or a flat sequence "
            "with one number for each output."
        )
    return of_one_run(value) or copy.copy(value)  # the next run may refill the same array


def _as_outcome(run: Any) -> Outcome:
    return run if isinstance(run, Outcome) else Outcome([real_array(run, "A run's result")])
