"""The ``batch`` oracle."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.outcomes import joined
from hlsframework.contracts.returned import of_batch, real_array
from hlsframework.oracles.functions import as_function, signature_of
from hlsframework.oracles.options import (
    WHOLE_NUMBERS,
    count_option,
    gradients_option,
    later_options,
    timeout_option,
)
from hlsframework.oracles.pairs import of_batch_pair

_MANY_AT_ONCE = (
    "The function gets many points at once, as the rows of x. If it makes one run at a time, write "
    "it as fn(seed, **inputs) and pass hls.RunOracle(fn)."
)


@attrs.frozen
class BatchOracle:
    """A Python function that makes many runs in one call: what a bare callable means to `fit`.

    Parameters
    ----------
    fn : callable or str
        ``fn(x, rng)`` takes points, (k, dimension), and a numpy Generator, from which it must
        draw all its randomness. A category is its position in its list. It returns shape (k,) or
        (k, outputs), or a tuple with one array per output. To name the outputs, it returns a dict
        or data frame of columns, each (k,) or, for a curve, (k, length); or a list of k dicts. NaN
        fails one run, and an exception fails all k. A string is ``"module:function"`` or
        ``"file.py:function"``.
    gradients : bool or list of str
        Whether `fn` returns a pair: its values, and each run's derivatives by every input, or by
        those listed. These have shape (k, inputs), or (k, outputs, inputs); or they are a dict by
        input, or by output. NaN marks one that is unknown.
    batch_size : int, optional
        The most runs in one call. By default a round is cut into about 64 calls.
    timeout : float, optional
        The seconds allowed for one call, which is then made in a worker process.
    retries : int
        How often a failed run is made again, with new randomness and at the budget's cost.
    """

    fn: Callable[..., Any] = attrs.field(converter=as_function)
    gradients: bool | tuple[str, ...] = gradients_option()
    batch_size: int | None = count_option("batch_size", default=None, minimum=1)
    timeout: float | None = timeout_option()
    retries: int = count_option("retries", default=0, minimum=0)

    advice: ClassVar[str] = f"{_MANY_AT_ONCE} {WHOLE_NUMBERS} Its column of x needs astype(int)."

    __getattr__ = later_options(gradients=False)

    def __attrs_post_init__(self) -> None:
        signature = signature_of(self.fn)
        if signature is not None and not _takes_batches(signature):
            raise InputError(
                f"The simulator takes {signature}, but is called as fn(x, rng). {_MANY_AT_ONCE}"
            )

    def run(self, batch: Batch) -> ArrayLike | Outcome:
        if self.gradients:
            return of_batch_pair(self.fn(batch.points, batch.rng), self.gradients, batch)
        count, dimension = batch.points.shape
        if count != dimension or count == 1:
            return self._call(batch.points, batch.rng)
        # Given a square x, a function written for one point would return the right shape.
        first, rest = (self._part(x, batch.rng) for x in np.split(batch.points, [1]))
        if first.names or rest.names:
            return joined([first, rest])
        return np.concatenate([first.values, rest.values])

    def _part(self, points: Floats, rng: np.random.Generator) -> Outcome:
        """A copy of one call's result, which the next call may overwrite."""
        result = self._call(points, rng)
        outcome = result if isinstance(result, Outcome) else Outcome(real_array(result, "A result"))
        if outcome.values.shape[:1] != (len(points),):
            raise InputError(
                f"The simulator returned shape {outcome.values.shape} for {len(points)} runs. "
                + _MANY_AT_ONCE
            )
        return attrs.evolve(outcome, values=outcome.values.copy())

    def _call(self, points: Floats, rng: np.random.Generator) -> ArrayLike | Outcome:
        values = of_batch(self.fn(points, rng), len(points))
        if isinstance(values, Outcome):
            return values
        if len(points) == 1 and values is not None and np.ndim(values) == 0:
            return [values]  # squeezed
        is_columns = isinstance(values, tuple) and {np.ndim(each) for each in values} == {1}
        return np.column_stack(values) if is_columns else values


def _takes_batches(signature: inspect.Signature) -> bool:
    try:
        bound = signature.bind("x", "rng").arguments
    except TypeError:
        return False
    # fn(x, seed) may hand its generator to default_rng; fn(a, seed) and fn(seed, a) want one run.
    return "seed" not in bound or next(iter(bound)).lower() in ("x", "xs", "points")
