"""C99 source, which includes only math.h."""

import math
from string import Template
from typing import Any

from hlsframework.present.export.program import Curve, Program, filled, summed

_WORDS = """auto bool break case char const continue default do double else enum extern float for
goto if inline int long register restrict return short signed sizeof static struct switch typedef
union unsigned void volatile while main log INFINITY NAN
abs div exit fdim fma fmax fmin j0 j1 jn lround rint round signbit tgamma y0 y1 yn"""
RESERVED = frozenset([*_WORDS.split(), *dir(math)])

_SOURCE = Template("""\
/* A surrogate, exported by hlsframework. It is C99, and links with -lm.
 *
 * $name(x, y) reads one point from x[$n_inputs] and writes its prediction to y[$n_outputs], in the
 * order of the names below. It keeps no state, so threads may share it.
 */

#include <math.h>

void $name(const double *x, double *y);

const char *const ${name}_inputs[$n_inputs] = {$inputs};
const char *const ${name}_outputs[$n_outputs] = {$outputs};

/* Each input's number of categories, or 0, and their labels. For such an input, x holds a position
 * among the labels, from 0. Any other value makes every output NAN. */
const int ${name}_categories[$n_inputs] = {$categories};
${lists}const char *const *const ${name}_labels[$n_inputs] = {$labels};

/* Each input. Its transform is 0 for none, 1 for log, or 2 for the curve in rows start to stop. */
static const struct {
    double shift, scale;
    int transform, start, stop, degree;
} ${name}_variables[] = $variables;
/* Each piece of a curve: a knot, and a cubic in the distance from it. */
static const double ${name}_curves[][5] = $curves;
/* Each polynomial of one input: its three-term recurrence. */
static const double ${name}_recurrences[][3] = $recurrences;

/* A table, row by row. The function that reads one describes its rows. */
typedef struct {
    int rows, columns;
    const double *cells;
} ${name}_table;
$tables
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

/* Fills v with 1, and then each input's orthonormal polynomials from degree 1 up. */
static void ${name}_polynomials(const double *x, double *v)
{
    int next = 1;
    v[0] = 1.0;
    for (int i = 0; i < $n_inputs; i++) {
        double t = (x[i] - ${name}_variables[i].shift) / ${name}_variables[i].scale;
        if (${name}_variables[i].transform == 1)
            t = log(${name}_clip(t, 1e-100, INFINITY));
        else if (${name}_variables[i].transform == 2)
            t = ${name}_score(x[i], ${name}_variables[i].start, ${name}_variables[i].stop);
        double before = 0.0, last = 1.0;
        for (int k = 0; k < ${name}_variables[i].degree; k++, next++) {
            const double *r = ${name}_recurrences[next];
            v[next] = ((t - r[0]) * last - r[1] * before) / r[2];
            before = last;
            last = v[next];
        }
    }
}
$routines
void $name(const double *x, double *y)
{
    for (int i = 0; i < $n_inputs; i++) {
        const int count = ${name}_categories[i];
        if (count && !(x[i] >= 0 && x[i] < count && x[i] == floor(x[i]))) {
            for (int j = 0; j < $n_outputs; j++)
                y[j] = NAN;
            return;
        }
    }
    double v[$n_values];
    ${name}_polynomials(x, v);
$steps
}
""")

_ROUTINES = {
    "expansion": """
/* Each term is a coefficient, and the entries of v that it multiplies. */
static double ${p}expansion(const double *v, ${p}table terms)
{
    double total = 0.0;
    for (int k = 0; k < terms.rows; k++) {
        const double *term = terms.cells + k * terms.columns;
        double product = term[0];
        for (int i = 1; i < terms.columns; i++)
            product *= v[(int)term[i]];
        total += product;
    }
    return total;
}
""",
    "curve": """
/* Each row of shapes makes one value: its centre, and a weight for each component. */
static void ${p}curve(const double *components, ${p}table shapes, double lower, double upper,
                      double *y)
{
    for (int k = 0; k < shapes.rows; k++) {
        const double *row = shapes.cells + k * shapes.columns;
        double total = row[0];
        for (int i = 1; i < shapes.columns; i++)
            total += row[i] * components[i - 1];
        y[k] = ${p}clip(total, lower, upper);
    }
}
""",
    "exponential": """
static double ${p}exponential(double x)
{
    return exp(x);
}
""",
    "softplus": """
static double ${p}softplus(double x)
{
    return (x > 0 ? x : 0.0) + log1p(exp(-fabs(x)));
}
""",
    "logistic": """
static double ${p}logistic(double x)
{
    return exp(-${p}softplus(-x));
}
""",
    "kernels": """
/* Matern 5/2. Each axis is a rate and an entry of v; each site, a coefficient and a place. */
static double ${p}kernels(const double *v, ${p}table axes, ${p}table sites)
{
    double total = 0.0;
    for (int k = 0; k < sites.rows; k++) {
        const double *site = sites.cells + k * sites.columns;
        double square = 0.0;
        for (int i = 0; i < axes.rows; i++) {
            const double gap = axes.cells[2 * i] * v[(int)axes.cells[2 * i + 1]] - site[1 + i];
            square += gap * gap;
        }
        const double r = sqrt(square);
        total += site[0] * (1 + r * (1 + r / 3)) * exp(-r);
    }
    return total;
}
""",
    "network": """
/* Each unit is a kind (0 tanh, 1 softplus, 2 linear), and a weight for each earlier signal. */
static double ${p}network(const double *v, ${p}table sources, ${p}table units)
{
    double signals[$n_signals] = {0.0};
    int known = 0;
    for (; known < sources.rows; known++)
        signals[known] = v[(int)sources.cells[known]];
    for (int k = 0; k < units.rows; k++, known++) {
        const double *unit = units.cells + k * units.columns;
        double a = 0.0;
        for (int i = 0; i < known; i++)
            a += unit[1 + i] * signals[i];
        signals[known] = unit[0] == 0 ? tanh(a) : unit[0] == 1 ? ${p}softplus(2 * a) / 2 : a;
    }
    return signals[known - 1];
}
""",
}


def source(program: Program, name: str) -> str:
    polynomials, tables = program.polynomials, program.tables
    widths = [len(rows[0]) for key, rows in tables.items() if key.startswith("units")]
    words = {"p": f"{name}_", "inf": "INFINITY", "nan": "NAN", "n_signals": max(widths, default=0)}
    steps = [(f"const double {key} = ", text) for key, text in program.steps]
    steps += map(_assignment, program.starts, program.results)
    routines = "".join(text for key, text in _ROUTINES.items() if key in program.routines)
    lists = {i: f"{name}_labels_{i}" for i, labels in enumerate(program.labels) if labels}
    return _SOURCE.substitute(
        name=name,
        inputs=_strings(program.inputs),
        outputs=_strings(program.outputs),
        n_inputs=len(program.inputs),
        n_outputs=len(program.outputs),
        n_values=len(polynomials.recurrences),
        categories=", ".join(str(len(labels or ())) for labels in program.labels),
        lists="".join(
            f"static const char *const {key}[] = {{{_strings(program.labels[i] or ())}}};\n"
            for i, key in lists.items()
        ),
        labels=", ".join(lists.get(i, "0") for i in range(len(program.inputs))),
        variables=_table(polynomials.variables),
        curves=_table(polynomials.curves),
        recurrences=_table(polynomials.recurrences),
        tables="".join(_flat_table(name, key, rows) for key, rows in tables.items()),
        routines=Template(routines).substitute(words),
        steps="\n".join(
            f"    {target}{summed(Template(text).substitute(words))};" for target, text in steps
        ),
    )


def _assignment(start: int, result: str | Curve) -> tuple[str, str]:
    if isinstance(result, str):
        return f"y[{start}] = ", result
    components = f"(const double[]){{{result.components}}}"
    return "", "${p}" + f"curve({components}, {result.arguments}, &y[{start}])"


def _flat_table(name: str, key: str, rows: list[list[Any]]) -> str:
    cells, table = filled(", ".join(map(_number, row)) for row in rows), f"{name}_{key}"
    return (
        f"static const double {table}_cells[] = {{\n{cells}\n}};\n"
        f"static const {name}_table {table} = {{{len(rows)}, {len(rows[0])}, {table}_cells}};\n"
    )


def _strings(texts: tuple[Any, ...]) -> str:
    return ", ".join(_string(str(text)) for text in texts)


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
