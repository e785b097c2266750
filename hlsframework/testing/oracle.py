"""What an oracle promises."""

from functools import partial
from typing import Any

import attrs
import numpy as np
import scipy
from hypothesis import strategies as st

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import Batch, Outcome
from hlsframework.testing.common import common_promises
from hlsframework.testing.examples import inputs_of
from hlsframework.testing.runner import Case, Promise, Subject, require
from hlsframework.testing.strategies import or_else, seeds

_RUNS = 24  # enough that two samples of a coin toss all but never agree
_NOISELESS = (("noisy", False),)
_DEPENDENT = (*_NOISELESS, ("independent", False))
_CHANCE = 1e-6  # that independent runs fail one test of their independence
_SEEDS = 128  # of which about 8 pairs agree modulo 1,000
_MODULI = np.arange(2, 4096)  # beyond these, too few of the seeds agree to tell
_POINTS, _BATCHES = 12, 8
_MEND = "Give each run its own random numbers, or declare independent = False"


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


def uses_the_whole_seed(subject: Subject, case: Case) -> None:
    """Runs at one point do not agree whenever their seeds agree modulo some small number."""
    first = _context(subject, case)
    runs = [attrs.evolve(first, ids=np.array([number])) for number in range(_SEEDS)]
    values = _joined([_outcome(subject.component, run).values for run in runs])
    seeds = np.concatenate([run.seeds for run in runs])
    modulus, chance = _likeliest_modulus(seeds, np.nan_to_num(values, nan=np.inf))
    require(chance > _CHANCE, f"seeds that agree modulo {modulus} gave the same value. {_MEND}")


def shares_no_noise_between_points(subject: Subject, case: Case) -> None:
    """The noise at one point of a batch says nothing of the noise at another."""
    first = _context(subject, case)
    points, ids = np.repeat(first.points, 2, axis=0), np.arange(2 * _POINTS * _BATCHES)
    batches = [attrs.evolve(first, ids=own, points=points) for own in np.split(ids, _BATCHES)]
    values = _joined([_outcome(subject.component, batch).values for batch in batches])
    # A turn is the first or the second run of each point in one batch.
    turns = values.reshape(_BATCHES, _POINTS, 2, -1).swapaxes(1, 2)
    tables = turns.reshape(2 * _BATCHES, _POINTS, -1).T
    chance = len(tables) * min(_chance_of_concordance(table) for table in tables)
    require(chance > _CHANCE, f"the runs at {_POINTS} points rose and fell together. {_MEND}")


def _likeliest_modulus(seeds: Ints, values: Floats) -> tuple[int, float]:
    """The modulus that best explains equal rows of `values`, and a bound on the chance of that.

    Independent runs agree with a chance of at most f, the frequency of the commonest value. So
    all of the t runs whose residue has come before repeat its value with a chance of at most f^t.
    """
    _, labels, counts = np.unique(values, axis=0, return_inverse=True, return_counts=True)
    residues = seeds % _MODULI[:, None]
    order = np.argsort(residues, axis=1)
    congruent = np.diff(np.take_along_axis(residues, order, axis=1)) == 0
    differ = np.diff(labels.ravel()[order]) != 0
    repeats = np.where((congruent & differ).any(axis=1), 0, congruent.sum(axis=1))
    best = repeats.argmax()
    return int(_MODULI[best]), len(_MODULI) * (counts.max() / len(values)) ** repeats[best]


def _chance_of_concordance(table: Floats) -> float:
    """Friedman's test that the rows, (points, turns), rank their turns independently."""
    ranks = scipy.stats.rankdata(np.nan_to_num(table, nan=np.inf), axis=1)
    centred = ranks - ranks.mean(axis=1, keepdims=True)
    if not centred.any():
        return 1.0
    freedom = table.shape[1] - 1
    statistic = freedom * np.sum(centred.sum(axis=0) ** 2) / np.sum(centred**2)
    return float(scipy.stats.chi2.sf(statistic, freedom))


def _cases(subject: Subject, runs: int | None = None) -> st.SearchStrategy[Case]:
    inputs = or_else(subject.inputs, st.just({"x1": (0, 1), "x2": (0, 1)}))
    count = or_else(runs, st.integers(1, 8))
    return st.fixed_dictionaries({"inputs": inputs, "runs": count, "seed": seeds()})


def _batch(case: Case, *, key: int) -> Batch:
    inputs = inputs_of(case["inputs"])
    return Batch(
        ids=np.arange(case["runs"]),
        points=inputs.sample(case["runs"], np.random.default_rng(case["seed"])),
        names=inputs.names,
        integer=tuple(marginal.integer for marginal in inputs.marginals),
        labels=tuple(getattr(marginal, "labels", None) for marginal in inputs.marginals),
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
        _check_gradients(outcome, part)
        tables.append(outcome.values.reshape(len(part), -1))
        messages |= {start + row: text for row, text in outcome.messages.items()}
    return Outcome(_joined(tables), messages)


def _check_gradients(outcome: Outcome, batch: Batch) -> None:
    for name, table in outcome.gradients.items():
        require(name in batch.names, f"there are gradients by {name!r}, which is no input")
        fits = np.squeeze(table).shape == outcome.values.squeeze().shape
        shapes = f"{np.shape(table)}, and the values {outcome.values.shape}"
        require(fits, f"the gradients by {name!r} have shape {shapes}")


def _joined(tables: list[Floats]) -> Floats:
    # A call in which every run failed cannot know how many outputs there are.
    width = max(table.shape[1] for table in tables)
    tables = [t if np.isfinite(t).any() else np.full((len(t), width), np.nan) for t in tables]
    require(all(t.shape[1] == width for t in tables), "the number of outputs varies")
    return np.vstack(tables)


def _call(oracle: Any, batch: Batch) -> list[Any]:
    return [_outcome(oracle, batch).values]


_full_cases = partial(_cases, runs=_RUNS)
PROMISES = [
    Promise(gives_a_value_for_each_run, _full_cases, examples=2),
    Promise(differs_under_another_seed, _full_cases, _NOISELESS, examples=2),
    Promise(gives_each_replicate_its_own_noise, _full_cases, _NOISELESS, examples=2),
    Promise(uses_the_whole_seed, partial(_cases, runs=1), _DEPENDENT, examples=1),
    Promise(shares_no_noise_between_points, partial(_cases, runs=_POINTS), _DEPENDENT, examples=1),
    *common_promises(_cases, _context, _call, waivers=(("seeded", False),), examples=5),
]
