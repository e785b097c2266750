"""Realisations of a simulator: functions of the inputs, each with its randomness held fixed."""

import copy
import time
import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, row_blocks
from hlsframework._callables import Portable
from hlsframework._errors import HLSError, HLSWarning, InputError, SimulatorError
from hlsframework.contracts import Batch, Inputs, Outcome
from hlsframework.contracts.outcomes import arranged
from hlsframework.contracts.returned import of_batch

_ROWS = 2**13  # per call of a field, so that its temporaries stay in the cache
_PATIENCE = 60.0  # seconds of a seeded simulator's runs, past and foreseen, that draw a warning


def is_field(oracle: object) -> bool:
    """Whether `oracle` is a function ``g(x, z)`` of latent variables that it can draw."""
    return hasattr(oracle, "g") and hasattr(oracle, "draw_latent")


@attrs.frozen
class _ValuesOnly:
    g: Any

    def __call__(self, x: Floats, z: Floats) -> Any:
        return self.g(x, z)[0]


def field_values(oracle: Any) -> Any:
    """A field's function g(x, z), without any gradients that it returns."""
    return _ValuesOnly(oracle.g) if getattr(oracle, "gradients", False) else oracle.g


@attrs.define(eq=False)
class Realisations(ABC):
    """One function for each of `draws` and each output. `evaluations` counts their cost."""

    simulator: Portable
    draws: Any
    inputs: Inputs
    evaluations: int = 0
    _names: tuple[str, ...] = attrs.field(default=(), init=False)

    def __getattr__(self, name: str) -> Any:
        if name == "_names":  # which the first release's pickles lack
            return ()
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def some(self, chosen: slice, evaluations: int = 0) -> Self:
        """Those of the `chosen` draws, with their outputs in the same order."""
        part = copy.copy(self)
        part.draws, part.evaluations = self.draws[chosen], evaluations
        return part

    def evaluate(self, points: Floats) -> Floats:
        """Shape (k, outputs * draws): all of the first output's realisations, then the next's."""
        self.evaluations += len(points) * len(self.draws)
        try:
            values = self._values(points)
        except (HLSError, MemoryError):
            raise
        except Exception as error:
            raise SimulatorError(
                f"A realisation of the simulator raised {type(error).__name__}: {error}"
            ) from error
        values = values.reshape(-1, len(points)).T
        if not np.isfinite(values).all():
            raise self._failure(
                points[np.isfinite(values).all(axis=1).argmin()], "it is not finite"
            )
        return values

    @abstractmethod
    def _values(self, points: Floats) -> Floats:
        """Shape (outputs, draws, k)."""

    def _in_order(self, result: Any) -> Outcome:
        """A copy of what the simulator gave, with named outputs in their first order."""
        if not isinstance(result, Outcome):
            return Outcome(np.array(result, dtype=float))
        self._names = self._names or result.names
        outcome = arranged(result, self._names)
        return attrs.evolve(outcome, values=outcome.values.copy())

    def _failure(self, point: Floats, why: str) -> SimulatorError:
        columns = zip(self.inputs.names, point.tolist(), self.inputs.labels, strict=True)
        where = {name: labels[round(x)] if labels else x for name, x, labels in columns}
        return SimulatorError(
            f"A realisation of the simulator failed at {where}: {why}. A random subspace needs a "
            "value at every point. Narrow the inputs, or use a polynomial basis."
        )


class LatentRealisations(Realisations):
    """``g(., z)`` for each row z of `draws`."""

    def _values(self, points: Floats) -> Floats:
        blocks = [self._block(points[rows]) for rows in row_blocks(len(points), 1, entries=_ROWS)]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=2)

    def _block(self, points: Floats) -> Floats:
        parts = []
        for some in row_blocks(len(self.draws), len(points), entries=_ROWS):
            latent = self.draws[some]
            x, z = np.tile(points, (len(latent), 1)), np.repeat(latent, len(points), axis=0)
            result = of_batch(self.simulator.value(x, z), len(x))
            result = np.column_stack(result) if isinstance(result, tuple) else result
            values = self._in_order(result).values
            if values.ndim not in (1, 2) or len(values) != len(x):
                raise InputError(
                    f"The field returned shape {values.shape} for {len(x)} rows of x and z. "
                    "Return one value, or one row of values, for each row."
                )
            parts.append(values.T.reshape(-1, len(latent), len(points)))
        return np.concatenate(parts, axis=1)


@attrs.define(eq=False)
class SeededRealisations(Realisations):
    """An oracle's runs under each seed in `draws`."""

    _seconds: float = attrs.field(default=0.0, init=False)
    _warned: bool = attrs.field(default=False, init=False)

    def _values(self, points: Floats) -> Floats:
        # One run to a call: an oracle that draws from the batch's stream would otherwise give
        # each row other random numbers, and the result would be no function of the point.
        seeds = np.asarray(self.draws, dtype=np.int64)[:, None]
        start, values = time.monotonic(), []
        for point in points:
            values.append([self._run(point, seed) for seed in seeds])
            self._warn_if_slow(time.monotonic() - start, len(values), len(points))
        self._seconds += time.monotonic() - start
        return np.array(values).T

    def _warn_if_slow(self, elapsed: float, done: int, count: int) -> None:
        # A few points do not show the pace, as a simulator's first run may be its slowest.
        ahead = elapsed / done * (count - done) if done > 3 else 0.0
        if not self._warned and self._seconds + elapsed + ahead > _PATIENCE:
            self._warned = True
            warnings.warn(
                f"This random subspace is slow: each point costs {len(self.draws)} runs of the "
                f"simulator, about {elapsed / done:.2g} s, and {self.evaluations:,} runs have been "
                "asked for so far. Statistics and shape constraints need 10,000 points or more. "
                "Use a FieldOracle, a smaller size or a polynomial basis.",
                HLSWarning,
                stacklevel=2,
            )

    def _run(self, point: Floats, seed: Ints) -> Floats:
        batch = Batch(
            ids=np.zeros(1, dtype=np.int64),
            points=point[None].copy(),
            names=self.inputs.names,
            integer=tuple(marginal.integer for marginal in self.inputs.marginals),
            labels=self.inputs.labels,
            seeds=seed.copy(),
        )
        outcome = self._in_order(self.simulator.value.run(batch))
        if not np.isfinite(outcome.values).all():
            why = outcome.messages.get(0, "it is not finite").rstrip(".")
            raise self._failure(point, f"with seed {seed[0]}, {why}")
        return outcome.values.ravel()
