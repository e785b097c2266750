"""What a function returns when it gives gradients: a pair of the values and their derivatives."""

from typing import Any

import attrs
import numpy as np

from hlsframework._errors import InputError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.given_gradients import chosen_inputs, read_gradients
from hlsframework.contracts.returned import of_batch, real_array


def pair_of(returned: Any) -> tuple[Any, Any]:
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise InputError(
            "With gradients, the simulator must return a tuple (values, gradients), but it "
            f"returned {returned!r:.80}. Return both, or leave gradients out."
        )
    return returned


def with_gradients(values: Outcome, gradients: Any, option: Any, batch: Batch) -> Outcome:
    """`gradients` may be None, for runs that have none."""
    if gradients is None or not np.isfinite(values.values).any():
        return values
    inputs = chosen_inputs(option, batch.names)
    return attrs.evolve(
        values, gradients=read_gradients(gradients, values.values.shape, values.names, inputs)
    )


def of_batch_pair(returned: Any, option: Any, batch: Batch) -> Outcome:
    values, gradients = pair_of(returned)
    if not isinstance(values := of_batch(values, len(batch)), Outcome):
        table = np.column_stack(values) if isinstance(values, tuple) else values
        values = Outcome(np.atleast_1d(real_array(table, "A result")))
    return with_gradients(values, gradients, option, batch)
