"""What an oracle promises."""

from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hlsframework._arrays import Floats
from hlsframework.contracts import Batch, Outcome
from hlsframework.testing.common import common_promises
from hlsframework.testing.examples import inputs_of
from hlsframework.testing.runner import Case, Promise, Subject, require
from hlsframework.testing.strategies import or_else, seeds

_RUNS = 24  # enough that two samples of a coin toss all but never agree
_NOISELESS = ("noisy", False)


def gives_a_value_for_each_run(subject: Subject, case: Case) -> None:
    """Each run gives one value or one row of values, and not all of them fail."""
    outcome = _outcome(subject.component, _context(subject, case))
    reason = next(iter(outcome.messages.values()), "no value is finite")
    require(np.isfinite(outcome.values).all(axis=1).any(), f"every run failed: {reason}")


def differs_under_another_seed(subject: Subject, case: Case) -> None:
    """The same points with other seeds give other values."""
    first, second = (
        _outcome(subject.component, _batch(case, key=case["seed"] + shift)).values
        for shift in (0, 1)
    )
    require(not np.array_equal(first, second, equal_nan=True), f"all {_RUNS} values were the same")


def gives_each_replicate_its_own_noise(subject: Subject, case: Case) -> None:
    """Runs at one point differ from each other, also within a batch."""
    batch = _batch(case, key=case["seed"])
    twice = attrs.evolve(batch, ids=np.arange(2 * _RUNS), points=np.repeat(batch.points, 2, axis=0))
    values = _outcome(subject.component, twice).values
    same = np.array_equal(values[::2], values[1::2], equal_nan=True)
    require(not same, f"two runs agreed at each of {_RUNS} points")


def _cases(subject: Subject) -> st.SearchStrategy[Case]:
    inputs = or_else(subject.inputs, st.just({"x1": (0, 1), "x2": (0, 1)}))
    return st.fixed_dictionaries({"inputs": inputs, "runs": st.integers(1, 8), "seed": seeds()})


def _full_cases(subject: Subject) -> st.SearchStrategy[Case]:
    return _cases(subject).map(lambda case: case | {"runs": _RUNS})


def _batch(case: Case, *, key: int) -> Batch:
    inputs = inputs_of(case["inputs"])
    return Batch(
        ids=np.arange(case["runs"]),
        points=inputs.sample(case["runs"], np.random.default_rng(case["seed"])),
        names=inputs.names,
        integer=tuple(marginal.integer for marginal in inputs.marginals),
        key=key,
    )


def _context(subject: Subject, case: Case) -> Batch:
    return _batch(case, key=case["seed"])


def _outcome(oracle: Any, batch: Batch) -> Outcome:
    """The whole batch's, one row to a run, in calls of the size that the oracle asks for."""
    step = getattr(oracle, "batch_size", None) or len(batch)
    tables: list[Floats] = []
    messages: dict[int, str] = {}
    for start in range(0, len(batch), step):
        rows = slice(start, start + step)
        # The points are an oracle's to overwrite.
        part = attrs.evolve(batch, ids=batch.ids[rows], points=batch.points[rows].copy())
        result = oracle.run(part)
        outcome = result if isinstance(result, Outcome) else Outcome(result)
        shape = outcome.values.shape
        fits = len(shape) in (1, 2) and shape[0] == len(part) and outcome.values.size
        require(fits, f"{len(part)} runs gave values of shape {shape}")
        tables.append(outcome.values.reshape(len(part), -1))
        messages |= {start + row: text for row, text in outcome.messages.items()}
    # A call in which every run failed cannot know how many outputs there are.
    width = max(table.shape[1] for table in tables)
    tables = [t if np.isfinite(t).any() else np.full((len(t), width), np.nan) for t in tables]
    require(all(t.shape[1] == width for t in tables), "the number of outputs varies")
    return Outcome(np.vstack(tables), messages)


def _call(oracle: Any, batch: Batch) -> list[Any]:
    return [_outcome(oracle, batch).values]


PROMISES = [
    Promise(gives_a_value_for_each_run, _full_cases, examples=2),
    Promise(differs_under_another_seed, _full_cases, _NOISELESS, examples=2),
    Promise(gives_each_replicate_its_own_noise, _full_cases, _NOISELESS, examples=2),
    *common_promises(_cases, _context, _call, waiver=("seeded", False), examples=5),
]
