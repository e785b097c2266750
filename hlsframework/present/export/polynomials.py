"""The polynomials of each input, from which every built-in predictor starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hlsframework._arrays import Ints, State
from hlsframework._errors import InputError
from hlsframework.contracts import Inputs, SavableSpace, Space

_TRANSFORMS = ("none", "log", "score")


class Polynomials:
    """The tables from which the source fills `v`: 1, then each input's polynomials from degree 1.

    Attributes
    ----------
    variables
        For each input: shift, scale, transform (0 none, 1 log, 2 score), the range of its rows in
        `curves`, and its highest degree in any of the spaces.
    curves
        The pieces of the score transforms: a knot, and a cubic in the distance from it.
    recurrences
        For each entry of `v`, (a, b, c) such that it is ((t - a) * previous - b * one before) / c.
    """

    def __init__(self, inputs: Inputs, spaces: Sequence[Space]) -> None:
        states = [polynomial_state(space) for space in spaces]
        families = states[0]["families"]
        if not all(_same(each["families"], families) for each in states):
            raise InputError("The model cannot be exported, as its parts scale an input unalike.")
        self._degrees = np.vstack([each["indices"] for each in states]).max(axis=0)
        self.variables: list[list[Any]] = []
        self.curves: list[list[float]] = []
        self.recurrences = [[0.0, 0.0, 1.0]]
        for each in zip(inputs.marginals, families, self._degrees.tolist(), strict=True):
            self._add(*each)

    def factors(self, indices: Ints) -> list[list[int]]:
        """For each row of degrees, the entries of `v` that it multiplies, padded with 0."""
        slots = np.where(indices > 0, indices + np.cumsum(self._degrees) - self._degrees, 0)
        order = max(1, np.count_nonzero(slots, axis=1).max())
        return (-np.sort(-slots, axis=1)[:, :order]).tolist()

    def _add(self, marginal: Any, family: State, degree: int) -> None:
        start, transform = len(self.curves), family["transform"] if degree else "none"
        if transform == "score":
            self.curves += _pieces(marginal.score_curve)
        placing = float(family["shift"]), float(family["scale"]), _TRANSFORMS.index(transform)
        self.variables.append([*placing, start, len(self.curves), degree])
        centres, norms = family["centres"].tolist(), family["norms"].tolist()
        self.recurrences += [[centres[k], norms[k], norms[k + 1]] for k in range(degree)]


def polynomial_state(space: Space) -> State:
    state = space.state() if isinstance(space, SavableSpace) else {}
    if state.get("basis") != "polynomial":
        raise InputError(
            "Only a model on the 'polynomial' basis can be exported, as other bases need their "
            "own code. Keep this one with save(), or refit with basis='polynomial'."
        )
    return state


def _same(first: list[State], second: list[State]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(np.array_equal(a[key], b[key]) for a, b in pairs for key in a)


def _pieces(curve: Any) -> list[list[float]]:
    """The rows of one score curve. The last is flat, and holds beyond the last knot."""
    end = [curve.x[-1], 0, 0, 0, curve(curve.x[-1])]
    return np.vstack([np.column_stack([curve.x[:-1], curve.c.T]), end]).tolist()
