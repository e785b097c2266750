"""Python source, which imports only from the standard library."""

import builtins
import math
from string import Template
from typing import Any

from hlsframework.present.export.program import Curve, Program, filled, summed

RESERVED = frozenset({*dir(builtins), "bisect", "math", "INPUTS", "OUTPUTS", "LABELS"})

_SOURCE = Template('''\
"""A surrogate, exported by hlsframework. It needs only the standard library."""

import bisect
import math

INPUTS = $inputs
OUTPUTS = $outputs
LABELS = $labels


def $name(x):
    """The prediction at one point: $result.

    `x` holds a value for each of INPUTS, in that order or as a mapping by name. The value is a
    number, or for an input in LABELS, one of its labels.
    """
    x = [x[key] for key in INPUTS] if hasattr(x, "keys") else list(x)
    if len(x) != len(INPUTS):
        raise ValueError(f"A point has {len(INPUTS)} values, for {INPUTS}, not {len(x)}.")
    v = _polynomials([_number(key, value) for key, value in zip(INPUTS, x)])
$steps
    return $returned


def _number(key, value):
    if key not in LABELS:
        return float(value)
    if value not in LABELS[key]:
        raise ValueError(f"Input {key!r} has no category {value!r}. Its labels are {LABELS[key]}.")
    return LABELS[key].index(value)


def _clip(x, lower, upper):
    return min(max(x, lower), upper)


def _score(x, start, stop):
    x = _clip(x, _CURVES[start][0], _CURVES[stop - 1][0])
    knot, c3, c2, c1, c0 = _CURVES[bisect.bisect(_CURVES, (x, math.inf), start + 1, stop) - 1]
    s = x - knot
    return ((c3 * s + c2) * s + c1) * s + c0


def _polynomials(x):
    """1, and then each input's orthonormal polynomials from degree 1 up."""
    v = [1.0]
    for given, (shift, scale, transform, start, stop, degree) in zip(x, _VARIABLES):
        t = (given - shift) / scale
        if transform == 1:
            t = math.log(max(t, 1e-100))
        elif transform == 2:
            t = _score(given, start, stop)
        before, last = 0.0, 1.0
        for a, b, c in _RECURRENCES[len(v) : len(v) + degree]:
            before, last = last, ((t - a) * last - b * before) / c
            v.append(last)
    return v

$routines

# Each input: shift, scale, transform (0 none, 1 log, 2 score), its rows of _CURVES, degree.
_VARIABLES = $variables
# Each piece of a score transform: a knot, and a cubic in the distance from it.
_CURVES = $curves
# Each polynomial of one input: its three-term recurrence.
_RECURRENCES = $recurrences
$tables
''')

_ROUTINES = {
    "expansion": '''
def _expansion(v, terms):
    """Each term is a coefficient, and the entries of v that it multiplies."""
    return sum(math.prod([v[i] for i in factors], start=c) for c, *factors in terms)
''',
    "curve": '''
def _curve(components, shapes, lower, upper):
    """Each row of shapes makes one value: its centre, and a weight for each component."""
    sums = (centre + sum(w * z for w, z in zip(row, components)) for centre, *row in shapes)
    return [_clip(y, lower, upper) for y in sums]
''',
    "exponential": """
def _exponential(x):
    return math.exp(x)
""",
    "softplus": """
def _softplus(x):
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
""",
    "logistic": """
def _logistic(x):
    return math.exp(-_softplus(-x))
""",
    "kernels": '''
def _kernels(v, axes, sites):
    """Matern 5/2. Each axis is a rate and an entry of v; each site, a coefficient and a place."""
    u, total = [rate * v[i] for rate, i in axes], 0.0
    for coefficient, *place in sites:
        r = math.dist(u, place)
        total += coefficient * (1 + r * (1 + r / 3)) * math.exp(-r)
    return total
''',
    "network": '''
def _network(v, sources, units):
    """Each unit is a kind (0 tanh, 1 softplus, 2 linear), and a weight for each earlier signal."""
    signals = [v[i] for (i,) in sources]
    for kind, *weights in units:
        a = sum(weight * signal for weight, signal in zip(weights, signals))
        signals.append(math.tanh(a) if kind == 0 else _softplus(2 * a) / 2 if kind == 1 else a)
    return signals[-1]
''',
}


def source(program: Program, name: str) -> str:
    several, polynomials = len(program.outputs) > 1, program.polynomials
    results = [_expression(_result(each)) for each in program.results]
    labels = zip(program.inputs, program.labels, strict=True)
    return _SOURCE.substitute(
        name=name,
        inputs=ascii(tuple(map(str, program.inputs))),
        outputs=ascii(tuple(map(str, program.outputs))),
        labels=ascii({str(key): each for key, each in labels if each}),
        result="a list, in the order of OUTPUTS" if several else "a float",
        steps="\n".join(f"    {key} = {_expression(text)}" for key, text in program.steps),
        returned="[\n" + "".join(f"        {y},\n" for y in results) + "    ]"
        if several
        else results[0],
        routines="\n".join(text for key, text in _ROUTINES.items() if key in program.routines),
        variables=_table(polynomials.variables),
        curves=_table(polynomials.curves),
        recurrences=_table(polynomials.recurrences),
        tables="\n".join(f"_{key} = {_table(rows)}" for key, rows in program.tables.items()),
    )


def _result(result: str | Curve) -> str:
    if isinstance(result, str):
        return result
    return f"*_curve([{result.components}], {result.arguments})"


def _expression(template: str) -> str:
    text = summed(Template(template).substitute(p="_", inf="math.inf", nan="math.nan"))
    return f"(\n        {text}\n    )" if "\n" in text else text


def _table(rows: list[list[Any]]) -> str:
    texts = (f"({', '.join(map(_number, row))}{',' * (len(row) == 1)})" for row in rows)
    return f"(\n{filled(texts)}\n)" if rows else "()"


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else f'float("{value}")'
