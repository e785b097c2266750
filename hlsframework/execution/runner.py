"""Runs batches through joblib."""

from collections.abc import Iterable, Iterator

import numpy as np

from hlsframework._arrays import Ints
from hlsframework._errors import HLSError, InputError
from hlsframework.contracts import Batch, Oracle, Outcome


def run_batches(
    oracle: Oracle, batches: Iterable[Batch], n_jobs: int
) -> Iterator[tuple[Ints, Outcome]]:
    """Yield each batch's run numbers and outcome, as they finish."""
    import joblib

    parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", max_nbytes=None)
    yield from parallel(joblib.delayed(_run)(oracle, batch) for batch in batches)


def _run(oracle: Oracle, batch: Batch) -> tuple[Ints, Outcome]:
    try:
        result = oracle.run(batch)
    except HLSError:
        raise
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        result = Outcome(np.full(len(batch), np.nan), dict.fromkeys(range(len(batch)), message))
    outcome = result if isinstance(result, Outcome) else Outcome(result)
    if outcome.values.ndim not in (1, 2) or len(outcome.values) != len(batch):
        raise InputError(
            f"The simulator returned shape {outcome.values.shape} for {len(batch)} runs."
        )
    return batch.ids, outcome
