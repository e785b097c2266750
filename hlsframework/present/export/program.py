"""A model as tables of numbers and a list of assignments, which read alike in Python and in C."""

import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hlsframework._errors import InputError
from hlsframework.contracts import Predictor
from hlsframework.models.blend import Blend
from hlsframework.models.calibrated import Calibrated
from hlsframework.models.expansion import Expansion
from hlsframework.models.kernel import Kernel
from hlsframework.models.link import Linked
from hlsframework.models.named import NamedOutputs
from hlsframework.models.network import Network
from hlsframework.models.readout import Readout
from hlsframework.models.record import FittedModel
from hlsframework.present.export.polynomials import Polynomials, polynomial_state
from hlsframework.present.parts import is_built_in, predictor_parts

_INVERSE_LINKS = {"log": "exponential", "softplus": "softplus", "logit": "logistic"}
_TANH, _SOFTPLUS, _IDENTITY = range(3)
_WIDTH = 96


class Curve(NamedTuple):
    """The list of its `components`, and the other `arguments` of the routine that makes it."""

    components: str
    arguments: str


class Program:
    """In its expressions, ``${p}`` is the prefix of a private name.

    ``$inf`` and ``$nan`` are those floats.

    Attributes
    ----------
    polynomials : Polynomials
    tables : dict
        Lists of rows, by name. The routine that reads a table describes its rows.
    steps : list of (name, expression)
        The value of each predictor, after those that it is made of.
    outputs : tuple of str
        The name of each column of the result.
    results : list of str or Curve
        For each output, an expression, or what makes its values.
    routines : set of str
        Those that the steps need.
    """

    def __init__(self, model: FittedModel) -> None:
        self.inputs, self.labels = model.inputs.names, model.inputs.labels
        named = NamedOutputs(model)
        self.outputs, self.starts = named.column_names, [each.start for each in named.columns]
        parts = [part for output in model.outputs for part in predictor_parts(output.predictor)]
        for kind, part in parts:
            if kind == "family" and not is_built_in(part):
                raise _refusal(part)
        spaces = {id(part): part for kind, part in parts if kind == "basis"}
        self.polynomials = Polynomials(model.inputs, list(spaces.values()))
        self.tables: dict[str, list[list[Any]]] = {}
        self.steps: list[tuple[str, str]] = []
        self.routines: set[str] = set()
        scalars = [
            _clipped(self._value(each.predictor), each.lower, each.upper) for each in model.outputs
        ]
        self.results = [
            self._result(readout, [scalars[k] for k in span])
            for readout, span in zip(named.readouts, named.spans, strict=True)
        ]

    def _result(self, readout: Readout, scalars: list[str]) -> "str | Curve":
        if readout.grid is None:
            scale = "" if readout.unit == 1 else f"{_number(readout.unit)} * "
            return scale + scalars[0] if scalars else "$nan"
        self.routines.add("curve")
        names = [self._step("component", each) for each in scalars or ["$nan"]]
        shapes = readout.shapes if scalars else np.ones((1, readout.width))
        rows = readout.unit * np.column_stack([readout.centre, shapes.T])
        bounds = f"{_number(readout.lower)}, {_number(readout.upper)}"
        return Curve(", ".join(names), f"{self._table('shapes', rows.tolist())}, {bounds}")

    def _value(self, fit: Predictor) -> str:
        """Add the steps that evaluate `fit`, and return the name of the last."""
        match fit:
            case Calibrated():
                return self._value(fit.blend)
            case Blend():
                pairs = zip(fit.weights, fit.members, strict=True)
                terms = [f"{_number(weight)} * {self._value(member)}" for weight, member in pairs]
                return self._step("blend", " + ".join(terms))
            case Linked():
                eta = _clipped(self._value(fit.inner), -np.inf, fit.ceiling)
                mean = self._call(_INVERSE_LINKS[fit.link], eta)
                return self._step("link", f"{_number(fit.scale)} * {mean}")
            case Expansion():
                return self._step("polynomial", self._expansion(fit))
            case Kernel():
                return self._step("kernel", f"{_number(fit.centre)} + {self._kernel(fit)}")
            case Network():
                scaled = f"{_number(fit.scale)} * {self._network(fit)}"
                return self._step("network", f"{_number(fit.centre)} + {scaled}")
        raise _refusal(fit)

    def _expansion(self, fit: Expansion) -> str:
        state, coefficients = polynomial_state(fit.space), fit.embedded(fit.coefficients)
        if "transform" in state:  # orthonormalised again, for dependent inputs
            coefficients = state["transform"] @ coefficients
        used = np.flatnonzero(coefficients) if coefficients.any() else np.zeros(1, int)
        terms = _rows(coefficients[used], self.polynomials.factors(state["indices"][used]))
        return self._call("expansion", "v", self._table("terms", terms))

    def _kernel(self, fit: Kernel) -> str:
        axes = _rows(fit.rates, self.polynomials.factors(fit.coordinates.space.indices))
        sites = _rows(fit.coefficients, fit.sites.T.tolist())
        return self._call("kernels", "v", self._table("axes", axes), self._table("sites", sites))

    def _network(self, fit: Network) -> str:
        sources = self.polynomials.factors(fit.coordinates.space.indices)
        sizes = fit.layers.first, fit.layers.second
        hidden = [
            _TANH if unit < size // 2 else _SOFTPLUS for size in sizes for unit in range(size)
        ]
        units = _rows(np.array([*hidden, _IDENTITY]), (fit.weights * fit.layers.connected).tolist())
        tables = self._table("sources", sources), self._table("units", units)
        return self._call("network", "v", *tables)

    def _table(self, noun: str, rows: list[list[Any]]) -> str:
        name = f"{noun}_{len(self.steps) + 1}"
        self.tables[name] = rows
        return "${p}" + name

    def _call(self, routine: str, *arguments: str) -> str:
        self.routines |= {routine, "softplus"} if routine in ("network", "logistic") else {routine}
        return "${p}" + f"{routine}({', '.join(arguments)})"

    def _step(self, noun: str, expression: str) -> str:
        name = f"{noun}_{len(self.steps) + 1}"
        self.steps.append((name, expression))
        return name


def _refusal(fit: Predictor) -> InputError:
    return InputError(
        f"The model cannot be exported, as its {type(fit).__qualname__} comes from a plugin's "
        f"family ({type(fit).__module__}), which needs its own code. Keep it with save(), or refit "
        "with families= among 'polynomial', 'link', 'kernel' and 'network'."
    )


def _rows(first: Any, rest: list[list[Any]]) -> list[list[Any]]:
    return [[head, *tail] for head, tail in zip(first.tolist(), rest, strict=True)]


def _clipped(name: str, lower: float, upper: float) -> str:
    return "${p}" + f"clip({name}, {_number(lower)}, {_number(upper)})"


def _number(value: float) -> str:
    return repr(float(value)).replace("inf", "$inf")


def filled(rows: Iterable[str]) -> str:
    """The text of `rows`, packed into indented lines. Only a row too long for a line is broken."""
    glued = " ".join((row.replace(" ", "\0") if len(row) < _WIDTH else row) + "," for row in rows)
    lines = textwrap.wrap(glued, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join("    " + line.replace("\0", " ") for line in lines)


def summed(expression: str) -> str:
    """A long sum with a line for each term."""
    return (
        expression if len(expression) < _WIDTH - 24 else expression.replace(" + ", "\n        + ")
    )
