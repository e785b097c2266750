"""The joint law of the inputs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, State
from hlsframework._errors import InputError
from hlsframework.inputs.choice import Label
from hlsframework.inputs.codec import marginal_state, restore_marginal, saved_names
from hlsframework.inputs.distributions import as_marginal
from hlsframework.inputs.foreign import is_foreign, margins_by_name
from hlsframework.inputs.marginals import Categorical, Marginal
from hlsframework.inputs.names import checked_names
from hlsframework.inputs.sequences import unit_points


class Inputs(ABC):
    """The law of the inputs, under which errors, means and orthonormality are measured.

    It is made by `as_inputs`, `JointInputs`, `SampledInputs` or `Domain`, and is not for
    subclassing.

    Attributes
    ----------
    names : tuple of str
        The inputs, in the order of a point's columns.
    marginals : tuple
        One law per input, each with ``support`` (low, high), ``quantile(unit)``,
        ``quadrature()`` (nodes, weights), ``discrete`` (whether those nodes are all of its
        values, as for a constant), ``integer`` (whether its values are whole) and
        ``categorical`` (whether they are positions in a list of ``labels``, with no order). Unless
        `independent`, they give each input's range and rough shape only.
    independent : bool
        Whether the law is the product of `marginals`.
    """

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    independent: bool

    @property
    def dimension(self) -> int:
        return len(self.names)

    @property
    def labels(self) -> tuple[tuple[Label, ...] | None, ...]:
        """For each input, its categories, or None. A point holds a category's position there."""
        return tuple(m.labels if isinstance(m, Categorical) else None for m in self.marginals)

    @abstractmethod
    def sample(self, n_points: int, rng: np.random.Generator, *, draws: str = "sobol") -> Floats:
        """Points of the law, shape (n_points, dimension).

        `draws` is ``"independent"``, or ``"sobol"`` or ``"halton"`` for a scrambled sequence.
        """

    def quadrature(
        self, n_points: int, rng: np.random.Generator, *, tails: bool = False
    ) -> tuple[Floats, Floats]:
        """At most `n_points` points that stand in for the law, and weights that sum to 1.

        With `tails`, a law may reach further out than its draws would, at lower weights.
        """
        return self.sample(n_points, rng), np.full(n_points, 1 / n_points)

    @abstractmethod
    def contains(self, points: Floats) -> Bools:
        """Which rows of `points` lie in the support."""

    @abstractmethod
    def state(self) -> State:
        """The law as data for a file, with its ``"kind"``."""


@attrs.frozen(eq=False)
class IndependentInputs(Inputs):
    """Inputs that are independent of each other."""

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    independent = True

    def sample(self, n_points: int, rng: np.random.Generator, *, draws: str = "sobol") -> Floats:
        unit = unit_points(n_points, self.dimension, rng, draws=draws)
        return np.column_stack([m.quantile(u) for m, u in zip(self.marginals, unit.T, strict=True)])

    def contains(self, points: Floats) -> Bools:
        columns = zip(self.marginals, points.T, strict=True)
        return np.all([marginal.contains(column) for marginal, column in columns], axis=0)

    def state(self) -> State:
        marginals = [marginal_state(marginal) for marginal in self.marginals]
        return {"kind": "independent", "names": list(self.names), "marginals": marginals}

    @classmethod
    def restore(cls, state: State) -> "IndependentInputs":
        marginals = tuple(map(restore_marginal, state["marginals"]))
        return cls(saved_names(state, len(marginals)), marginals)


def as_inputs(inputs: Any) -> Inputs:
    """The law that a user means by a mapping of names, or a list (named x1, x2, ...)."""
    if isinstance(inputs, Inputs):
        return inputs
    if is_foreign(inputs):
        inputs = margins_by_name(inputs)
    if isinstance(inputs, Sequence | np.ndarray) and not isinstance(inputs, str):
        if len(inputs) and all(np.isscalar(entry) for entry in inputs):
            raise InputError(
                f"inputs={inputs!r} would make every input a constant. For one uniform input, "
                "write [(low, high)]."
            )
        inputs = {f"x{number}": entry for number, entry in enumerate(inputs, start=1)}
    if not isinstance(inputs, Mapping) or not inputs:
        raise InputError(
            f"inputs must be a mapping or a list with one entry per input, not {inputs!r}. "
            "For example: {'a': (0, 1), 'b': scipy.stats.norm(0, 1)}. For inputs that depend on "
            "each other, use JointInputs, SampledInputs or Domain."
        )
    names = checked_names(inputs, len(inputs))
    return IndependentInputs(names, tuple(as_marginal(*item) for item in inputs.items()))
