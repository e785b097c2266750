"""Runs to be made: what an oracle receives, and what `Study.ask` returns."""

from functools import cached_property, lru_cache
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts.values import Outcome
from hlsframework.inputs.choice import Label
from hlsframework.inputs.scrambled import MAX_DIMENSION, scrambled_sobol

MAX_SEED = 2**31 - 1


def run_seeds(key: int, ids: Ints) -> Ints:
    """Seeds from 1 to `MAX_SEED`, distinct for distinct `ids` in [0, `MAX_SEED`).

    Each step below permutes the 31-bit numbers. Stepping again from the one value that is not a
    seed, 0, keeps the map one to one.
    """

    def scramble(numbers: Ints) -> Ints:
        for offset, odd in zip(_offsets(key), (0x2C1B3C6D, 0x297A2D39, 0x5BD1E995), strict=True):
            numbers = ((numbers + offset) & MAX_SEED) * odd & MAX_SEED
            numbers ^= numbers >> 15
        return numbers

    seeds = scramble(np.asarray(ids, dtype=np.int64) + 1)
    if not seeds.all():
        seeds = np.where(seeds == 0, scramble(np.zeros(1, dtype=np.int64)), seeds)
    return seeds


@lru_cache(maxsize=16)
def _offsets(key: int) -> list[int]:
    return np.random.SeedSequence(key).generate_state(3).tolist()


@attrs.frozen(kw_only=True, eq=False)
class Batch:
    """k runs, one to a row. A point that is to be run often appears as often.

    To try an oracle by hand, build one from ``ids``, ``points`` and ``names``, and optionally
    ``seeds``, ``integer`` (for each input, whether `row` gives an int) and ``labels``.

    Attributes
    ----------
    ids : ndarray of int, shape (k,)
        Each run's number in its study.
    points : ndarray of shape (k, dimension)
        A copy, which may be overwritten. A category is held as its position in its list.
    names : tuple of str
        The inputs' names.
    labels : tuple
        For each input, its categories, or None.
    seeds : ndarray of int, shape (k,)
        One seed for each run, from 1 to 2**31 - 1, never repeated within a study.
    rng : numpy.random.Generator
        A stream for the batch as a whole, fixed by the study's seed and the first run's number.
    """

    ids: Ints
    points: Floats
    names: tuple[str, ...]
    _integer: tuple[bool, ...] = ()
    labels: tuple[tuple[Label, ...] | None, ...] = attrs.field(
        default=attrs.Factory(lambda self: (None,) * len(self.names), takes_self=True), repr=False
    )
    _key: int = attrs.field(default=0, repr=False)
    _seeds: Ints | None = attrs.field(default=None, repr=False)
    _sobol: tuple[Ints, Ints] | None = attrs.field(default=None, repr=False)
    _handed: dict[str, Any] = attrs.field(factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def seeds(self) -> Ints:
        self._handed["seeds"] = True
        return run_seeds(self._key, self.ids) if self._seeds is None else self._seeds

    @cached_property
    def rng(self) -> np.random.Generator:
        if self._seeds is not None:
            rng = np.random.default_rng(int(self._seeds[0]))
        else:
            first = int(self.ids[0]) if len(self) else 0
            rng = np.random.default_rng(np.random.SeedSequence(self._key, spawn_key=(0, first)))
        self._handed["rng"] = _position(rng)
        return rng

    def uniform(self, dimension: int) -> Floats:
        """All of each run's random numbers, uniform on (0, 1): shape (k, dimension). Call it once.

        They are scrambled Sobol points if the oracle has ``takes_sobol = True``, and the study has
        planned them. Otherwise they are independent.
        """
        if self._sobol is None or dimension > MAX_DIMENSION:
            return np.maximum(self.rng.random((len(self), dimension)), 2.0**-54)
        self._handed["seeds"] = True
        return scrambled_sobol(self._key, *self._sobol, dimension)

    def row(self, number: int) -> dict[str, Any]:
        """One run's inputs by name: floats, ints for inputs with whole values, and labels."""
        row: dict[str, Any] = {}
        integer, values = self._integer or (False,) * len(self.names), self.points[number].tolist()
        for name, value, whole, labels in zip(
            self.names, values, integer, self.labels, strict=True
        ):
            row[name] = labels[round(value)] if labels else round(value) if whole else value
        return row


def has_sobol_draws(batch: Batch) -> bool:
    return batch._sobol is not None


def drew_randomness(batch: Batch) -> bool:
    """Whether anyone has read the batch's seeds, or drawn from its generator."""
    handed = batch._handed
    return "seeds" in handed or ("rng" in handed and handed["rng"] != _position(batch.rng))


def failure(count: int, message: str) -> Outcome:
    """The outcome of `count` runs that all failed for one reason."""
    return Outcome(np.full(count, np.nan), dict.fromkeys(range(count), message))


def _position(rng: Any) -> tuple[Any, int]:
    return rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned
