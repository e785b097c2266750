"""Inputs confined to an irregular region."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, State, row_blocks
from hlsframework._callables import Portable
from hlsframework._errors import InputError
from hlsframework.inputs.codec import require, saved_array
from hlsframework.inputs.law import IndependentInputs, Inputs, as_inputs
from hlsframework.inputs.sampled import draw_rows
from hlsframework.inputs.scores import wide_scores

_LEAST_SHARE = 0.002
_KEPT = 2**14  # points of the region that go into a model file


class Domain(Inputs):
    """Independent inputs, given that a predicate holds: for bounds, the uniform law on a region.

    A model file holds no code, so it keeps the box and 16,384 points of the region. A loaded model
    takes its statistics from those points, and knows a point to be outside only if the box does.

    Parameters
    ----------
    box : mapping or list
        Independent inputs, as `fit` takes them.
    predicate : callable
        From points of the box, (k, dimension), to k booleans. It must hold on at least 0.2% of it.
        As a batch function does, it sees a category's position in its list.
    """

    independent = False

    def __init__(self, box: Any, predicate: Callable[[Floats], Any]) -> None:
        law = as_inputs(box)
        if not isinstance(law, IndependentInputs) or not callable(predicate):
            raise InputError(
                "A Domain takes independent inputs and a function of their points, as in "
                "Domain({'a': (0, 1), 'b': (0, 1)}, lambda x: x[:, 0] < x[:, 1])."
            )
        self._box, self.names, self.marginals = law, law.names, law.marginals
        self._predicate = Portable(predicate)
        rng = np.random.default_rng(0)
        self._share = float(self._holds(law.sample(2**16, rng)).mean())
        if self._share < _LEAST_SHARE:
            raise InputError(
                f"The predicate holds on {self._share:.3%} of the box, and at least "
                f"{_LEAST_SHARE:.1%} is needed. Shrink the box round the region, or give points of "
                "the region as SampledInputs."
            )
        self._kept = self.sample(_KEPT, rng)

    def __repr__(self) -> str:
        return f"Domain(<{self._share:.1%} of a box>, names={self.names!r})"

    def sample(self, n_points: int, rng: np.random.Generator, *, draws: str = "sobol") -> Floats:
        if self._predicate.value is None:
            return draw_rows(self._kept, n_points, rng, draws)
        found, missing = [np.empty((0, self.dimension))], n_points
        while missing > 0:
            tries = min(int(1.05 * missing / self._share) + 1024, 2**23 // self.dimension)
            points = self._box.sample(tries, rng, draws=draws)
            found.append(points[self._holds(points)][:missing])
            missing -= len(found[-1])
            if not len(found[-1]) and tries * self._share > 50:
                raise InputError("The predicate no longer holds anywhere. It must not change.")
        return np.vstack(found)

    def quadrature(
        self, n_points: int, rng: np.random.Generator, *, tails: bool = False
    ) -> tuple[Floats, Floats]:
        if self._predicate.value is None:
            points = self._kept[:n_points]
            return points, np.full(len(points), 1 / len(points))
        if tails and not np.isfinite([marginal.support for marginal in self.marginals]).all():
            return self._wide_quadrature(n_points, rng)
        return super().quadrature(n_points, rng)

    def contains(self, points: Floats) -> Bools:
        inside = self._box.contains(points)
        if self._predicate.value is not None and inside.any():
            inside[inside] = self._holds(points[inside])
        return inside

    def state(self) -> State:
        return self._box.state() | {"kind": "domain", "share": self._share, "points": self._kept}

    @classmethod
    def restore(cls, state: State) -> "Domain":
        domain, box = cls.__new__(cls), IndependentInputs.restore(state)
        domain._box, domain.names, domain.marginals = box, box.names, box.marginals
        domain._predicate, domain._share = Portable(None), float(saved_array(state, "share", ()))
        domain._kept = saved_array(state, "points", (None, box.dimension))
        require(0 < domain._share <= 1, f"a domain takes up {domain._share} of its box")
        require(box.contains(domain._kept).all(), "a domain has points outside its box")
        return domain

    def _wide_quadrature(self, n_points: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        tries = min(int(n_points / self._share), 2**23 // self.dimension)
        scores, weights = wide_scores(tries, self.dimension, rng)
        pairs = zip(self.marginals, scipy.special.ndtr(scores.T), strict=True)
        points = np.column_stack([marginal.quantile(unit) for marginal, unit in pairs])
        inside = np.flatnonzero(self._holds(points))
        if len(inside) > n_points:
            inside = rng.choice(inside, n_points, replace=False)
        return points[inside], weights[inside] / weights[inside].sum()

    def _holds(self, points: Floats) -> Bools:
        blocks = row_blocks(*points.shape)
        return np.concatenate([_verdicts(self._predicate.value, points[rows]) for rows in blocks])


def _verdicts(predicate: Callable[[Floats], Any], points: Floats) -> Bools:
    mend = "It must take points as rows and give a boolean for each, as x[:, 0] < x[:, 1] does."
    try:
        verdicts = np.asarray(predicate(points.copy()))
    except Exception as error:
        raise InputError(f"The predicate raised {type(error).__name__}: {error}. {mend}") from error
    if verdicts.shape != (len(points),) or verdicts.dtype != bool:
        raise InputError(
            f"The predicate returned {verdicts.dtype} of shape {verdicts.shape} for "
            f"{len(points)} points. {mend}"
        )
    return verdicts
