"""Inputs with a multivariate scipy law."""

from typing import Any

import numpy as np

from hlsframework._arrays import Bools, Floats, State
from hlsframework._errors import InputError
from hlsframework.inputs.codec import require, saved_names
from hlsframework.inputs.distributions import as_marginal
from hlsframework.inputs.joint_families import FAMILIES, family_of
from hlsframework.inputs.law import Inputs
from hlsframework.inputs.names import checked_names
from hlsframework.inputs.sampled import SampledInputs
from hlsframework.inputs.scores import normal_scores, wide_scores

_TABLE_ROWS = 2**16


class JointInputs(Inputs):
    """Inputs that depend on each other through a frozen multivariate scipy law.

    ``multivariate_normal``, ``multivariate_t`` and ``dirichlet`` are held exactly. Any other law
    with ``rvs``, or a ``gaussian_kde``, is held as a table of 65,536 draws, always the same.

    Parameters
    ----------
    law : frozen distribution
    names : sequence of str, optional
        x1, x2, ... by default.
    """

    independent = False

    def __init__(self, law: Any, *, names: Any = None) -> None:
        self._law: Any = law if isinstance(law, _HELD) else family_of(law)
        if self._law is None:
            self._law = SampledInputs(_draws(law), names=names)
        if isinstance(self._law, SampledInputs):
            self.names, self.marginals = self._law.names, self._law.marginals
        else:
            margins = self._law.margins()
            self.names = checked_names(names, len(margins))
            self.marginals = tuple(map(as_marginal, self.names, margins))

    def __repr__(self) -> str:
        return f"JointInputs({self._law!r}, names={self.names!r})"

    def sample(self, n_points: int, rng: np.random.Generator, *, draws: str = "sobol") -> Floats:
        if isinstance(self._law, SampledInputs):
            return self._law.sample(n_points, rng, draws=draws)
        return self._law.from_scores(normal_scores(n_points, self._law.n_scores, rng, draws))

    def quadrature(
        self, n_points: int, rng: np.random.Generator, *, tails: bool = False
    ) -> tuple[Floats, Floats]:
        if isinstance(self._law, SampledInputs):
            return self._law.quadrature(n_points, rng)
        if not tails:
            return super().quadrature(n_points, rng)
        scores, weights = wide_scores(n_points, self._law.n_scores, rng)
        return self._law.from_scores(scores), weights

    def contains(self, points: Floats) -> Bools:
        return self._law.contains(points)

    def state(self) -> State:
        if isinstance(self._law, SampledInputs):
            return self._law.state() | {"kind": "joint", "family": "table"}
        return {
            "kind": "joint",
            "names": list(self.names),
            "family": next(name for name, cls in FAMILIES.items() if isinstance(self._law, cls)),
            "parameters": self._law.state(),
        }

    @classmethod
    def restore(cls, state: State) -> "JointInputs":
        if state["family"] == "table":
            return cls(SampledInputs.restore(state))
        require(state["family"] in FAMILIES, f"the joint law {state['family']!r} is unknown")
        law = FAMILIES[state["family"]].restore(state["parameters"])
        return cls(law, names=saved_names(state, len(law.margins())))


_HELD = (SampledInputs, *FAMILIES.values())


def _draws(law: Any) -> Floats:
    mend = (
        "Give a multivariate distribution with its parameters, such as "
        "scipy.stats.multivariate_normal(mean, cov)."
    )
    rng = np.random.default_rng(0)
    try:
        if hasattr(law, "resample"):
            return law.resample(_TABLE_ROWS, seed=rng).T
        if callable(law):  # a family, which would draw with its default parameters
            raise TypeError("it has not been given its parameters")
        draws = np.asarray(law.rvs(size=_TABLE_ROWS, random_state=rng), dtype=float)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot draw inputs from {law!r}: {error}. {mend}") from error
    if draws.ndim > 2:
        raise InputError(f"Each draw of {law!r} is a matrix, not a row of inputs. {mend}")
    return draws
