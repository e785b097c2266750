"""A polynomial surrogate as flat tables of numbers, for a short loop to evaluate."""

import textwrap
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, State
from hlsframework._errors import InputError
from hlsframework.contracts import SavableSpace
from hlsframework.models.record import FittedModel

_TRANSFORMS = ("none", "log", "score")


@attrs.frozen(kw_only=True)
class Tables:
    """Every table is a list of rows.

    The loop fills a list of values: first 1, and then each input's polynomials from degree 1 up.

    Attributes
    ----------
    variables
        For each input: shift, scale, transform (0 none, 1 log, 2 score), the range of its rows in
        `curves`, and its highest degree.
    curves
        The pieces of the score transforms: a knot, and a cubic in the distance from it.
    recurrences
        For each value, (a, b, c) such that it is ((t - a) * previous - b * one before) / c.
    factors, coefficients
        For each term, the values that it multiplies, and its coefficient in each output.
    bounds
        For each output, lower and upper.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    variables: list[list[Any]]
    curves: list[list[float]]
    recurrences: list[list[float]]
    factors: list[list[int]]
    coefficients: list[list[float]]
    bounds: list[list[float]]

    def numeric(self) -> dict[str, list[list[Any]]]:
        """The tables of numbers, by name."""
        fields = attrs.asdict(self, recurse=False)
        return {key: rows for key, rows in fields.items() if key not in ("inputs", "outputs")}


def tables(model: FittedModel) -> Tables:
    state, coefficients = _polynomials(model)
    indices = state["indices"]
    degrees = indices.max(axis=0)
    curves: list[list[float]] = []
    variables, recurrences = [], [[0.0, 0.0, 1.0]]
    per_input = zip(model.inputs.marginals, state["families"], degrees.tolist(), strict=True)
    for marginal, family, degree in per_input:
        start, transform = len(curves), family["transform"] if degree else "none"
        if transform == "score":
            curves += _pieces(marginal)
        placing = float(family["shift"]), float(family["scale"]), _TRANSFORMS.index(transform)
        variables.append([*placing, start, len(curves), degree])
        centres, norms = family["centres"].tolist(), family["norms"].tolist()
        recurrences += [[centres[k], norms[k], norms[k + 1]] for k in range(degree)]
    slots = np.where(indices > 0, indices + np.cumsum(degrees) - degrees, 0)
    order = max(1, np.count_nonzero(slots, axis=1).max())
    return Tables(
        inputs=model.inputs.names,
        outputs=model.output_names,
        variables=variables,
        curves=curves,
        recurrences=recurrences,
        factors=(-np.sort(-slots, axis=1)[:, :order]).tolist(),
        coefficients=coefficients.tolist(),
        bounds=np.column_stack(model.bounds).astype(float).tolist(),
    )


def _polynomials(model: FittedModel) -> tuple[State, Floats]:
    """The state of a space of product polynomials, and the model's coefficients in it."""
    state = model.space.state() if isinstance(model.space, SavableSpace) else {}
    if state.get("basis") != "polynomial":
        raise InputError(
            "Only a model on the 'polynomial' basis can be exported, as other bases need their "
            "own code. Keep this one with save(), or refit with basis='polynomial'."
        )
    if "transform" in state:  # orthonormalised again, for dependent inputs
        return state, state["transform"] @ model.coefficients
    return state, model.coefficients


def _pieces(marginal: Any) -> list[list[float]]:
    """The rows of one score curve. The last is flat, and holds beyond the last knot."""
    curve = marginal.score_curve
    end = [curve.x[-1], 0, 0, 0, curve(curve.x[-1])]
    return np.vstack([np.column_stack([curve.x[:-1], curve.c.T]), end]).tolist()


def filled(rows: Iterable[str]) -> str:
    """The text of `rows`, packed into indented lines that break only between rows."""
    glued = " ".join(row.replace(" ", "\0") + "," for row in rows)
    lines = textwrap.wrap(glued, 96, break_long_words=False, break_on_hyphens=False)
    return "\n".join("    " + line.replace("\0", " ") for line in lines)
