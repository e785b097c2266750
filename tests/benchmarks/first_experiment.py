"""The first experiment of the hybrid least squares paper.

The `synthetic` problem is fitted with tensor degree D at m = 3 (D + 1)^2 scrambled Halton points.
Each cell is the median mean squared error over seeds. As in the paper,
HLS-1 and HLS-2 get a pilot of 50 runs a point on top of the L runs that the fit uses.
"""

import itertools

import numpy as np
from scoring.work import Call, collect
from tables import paragraphs, table

import hlsframework as hls
from hlsframework.problems import synthetic

METHODS = ("hls-0", "hls-1", "hls-2", "erm")
DEGREES, RUNS = (4, 6), (2_500, 25_000)
PILOT, SEEDS = 50, 20


def settings(method, degree, runs):
    n_points = 3 * (degree + 1) ** 2
    design = {"sampler": {"name": "exact", "draws": "halton"}, "n_points": n_points}
    if method in ("hls-1", "hls-2"):
        return design | {"budget": runs + PILOT * n_points, "pilot": PILOT}
    return (design if method == "hls-0" else {}) | {"budget": runs}


def median_error(method, degree, runs, seeds):
    options = settings(method, degree, runs) | {"basis": hls.Polynomial(degree, "tensor")}
    models = (
        hls.fit(
            synthetic.simulate, synthetic.inputs, method=method, rng=seed, progress=False, **options
        )
        for seed in range(seeds)
    )
    return np.median([synthetic.error(model) for model in models])


def efficiency_ratio(degree):
    """The squared L1 norm of sigma sqrt(Phi) over its squared L2 norm, by quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    weights = np.outer(weights, weights) / 4
    phi = np.polynomial.legendre.legvander(nodes, degree) ** 2 @ (2 * np.arange(degree + 1) + 1)
    sigma = 2 * (1.001 - np.maximum.outer(np.abs(nodes), np.abs(nodes))) ** 2
    integrand = sigma * np.sqrt(np.outer(phi, phi))
    return np.sum(weights * integrand) ** 2 / np.sum(weights * integrand**2)


def section():
    cases = list(itertools.product(DEGREES, RUNS))
    calls = (Call(median_error, (method, *case, SEEDS)) for case in cases for method in METHODS)
    errors = iter(collect(calls))
    rows = (
        {"Degree": degree, "Runs": f"{runs:,}"}
        | {method.upper(): f"{next(errors):.1e}" for method in METHODS}
        for degree, runs in cases
    )
    text = (
        f"Errors are medians over {SEEDS} seeds. The paper's efficiency ratio at degree 6 is "
        f"0.453, and quadrature gives {efficiency_ratio(6):.3f}."
    )
    return {"first-experiment": paragraphs(table(rows), text)}
