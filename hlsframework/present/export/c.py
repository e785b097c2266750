"""C99 source, which includes only math.h."""

import math
from string import Template
from typing import Any

from hlsframework.present.export.tables import Tables, filled

_WORDS = """auto bool break case char const continue default do double else enum extern float for
goto if inline int long register restrict return short signed sizeof static struct switch typedef
union unsigned void volatile while main log INFINITY NAN
abs div exit fdim fma fmax fmin j0 j1 jn lround rint round signbit tgamma y0 y1 yn"""
RESERVED = frozenset([*_WORDS.split(), *dir(math)])

_SOURCE = Template("""\
/* A polynomial surrogate, exported by hlsframework. It is C99, and links with -lm.
 *
 * $name(x, y) reads one point from x[$n_inputs] and writes its prediction to y[$n_outputs], in the
 * order of the names below. It keeps no state, so threads may share it.
 */

#include <math.h>

void $name(const double *x, double *y);

const char *const ${name}_inputs[$n_inputs] = {$inputs};
const char *const ${name}_outputs[$n_outputs] = {$outputs};

/* Each input. Its transform is 0 for none, 1 for log, or 2 for the curve in rows start to stop. */
static const struct {
    double shift, scale;
    int transform, start, stop, degree;
} ${name}_variables[] = $variables;
/* Each piece of a curve: a knot, and a cubic in the distance from it. */
static const double ${name}_curves[][5] = $curves;
/* Each polynomial of one input: its three-term recurrence. */
static const double ${name}_recurrences[][3] = $recurrences;
/* Each term: the polynomials that it multiplies, and its coefficient in each output. */
static const int ${name}_factors[][$order] = $factors;
static const double ${name}_coefficients[][$n_outputs] = $coefficients;
static const double ${name}_bounds[][2] = $bounds;

static double ${name}_clip(double x, double lower, double upper)
{
    return x < lower ? lower : x > upper ? upper : x;
}

static double ${name}_score(double x, int start, int stop)
{
    x = ${name}_clip(x, ${name}_curves[start][0], ${name}_curves[stop - 1][0]);
    while (stop - start > 1) {
        const int middle = (start + stop) / 2;
        if (${name}_curves[middle][0] <= x)
            start = middle;
        else
            stop = middle;
    }
    const double *piece = ${name}_curves[start], s = x - piece[0];
    return ((piece[1] * s + piece[2]) * s + piece[3]) * s + piece[4];
}

void $name(const double *x, double *y)
{
    double values[$n_values] = {1.0};
    int next = 1;
    for (int i = 0; i < $n_inputs; i++) {
        double t = (x[i] - ${name}_variables[i].shift) / ${name}_variables[i].scale;
        if (${name}_variables[i].transform == 1)
            t = log(${name}_clip(t, 1e-100, INFINITY));
        else if (${name}_variables[i].transform == 2)
            t = ${name}_score(x[i], ${name}_variables[i].start, ${name}_variables[i].stop);
        double before = 0.0, last = 1.0;
        for (int k = 0; k < ${name}_variables[i].degree; k++, next++) {
            const double *r = ${name}_recurrences[next];
            values[next] = ((t - r[0]) * last - r[1] * before) / r[2];
            before = last;
            last = values[next];
        }
    }
    for (int j = 0; j < $n_outputs; j++)
        y[j] = 0.0;
    for (int k = 0; k < $n_terms; k++) {
        double term = 1.0;
        for (int i = 0; i < $order; i++)
            term *= values[${name}_factors[k][i]];
        for (int j = 0; j < $n_outputs; j++)
            y[j] += ${name}_coefficients[k][j] * term;
    }
    for (int j = 0; j < $n_outputs; j++)
        y[j] = ${name}_clip(y[j], ${name}_bounds[j][0], ${name}_bounds[j][1]);
}
""")


def source(tables: Tables, name: str) -> str:
    return _SOURCE.substitute(
        name=name,
        inputs=", ".join(map(_string, tables.inputs)),
        outputs=", ".join(map(_string, tables.outputs)),
        n_inputs=len(tables.inputs),
        n_outputs=len(tables.outputs),
        n_values=len(tables.recurrences),
        n_terms=len(tables.factors),
        order=len(tables.factors[0]),
        **{key: _table(rows) for key, rows in tables.numeric().items()},
    )


def _table(rows: list[list[Any]]) -> str:
    texts = (
        "{" + ", ".join(map(_number, row)) + "}" for row in rows or [[0]]
    )  # C has no empty array
    return f"{{\n{filled(texts)}\n}}"


def _number(value: float) -> str:
    return repr(value).replace("inf", "INFINITY").replace("nan", "NAN")


def _string(text: str) -> str:
    """A literal of `text` in UTF-8. Question marks are escaped too, as they can form trigraphs."""
    pieces = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in text.encode(errors="replace")
    )
    return '"' + "".join(pieces) + '"'
