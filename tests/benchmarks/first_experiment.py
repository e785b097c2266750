"""The first experiment of the hybrid least squares paper, beside reference figures.

The `synthetic` problem is fitted with tensor degree D at m = 3 (D + 1)^2 scrambled Halton points.
Each cell is the median mean squared error over seeds, with its ratio to the reference. As in the
paper, HLS-1 and HLS-2 get a pilot of 50 runs a point on top of the L runs that the fit uses.
"""

import argparse
import warnings

import numpy as np
from tables import print_table

import hlsframework as hls
from hlsframework.problems import synthetic

METHODS = ("hls-0", "hls-1", "hls-2", "erm")
PILOT = 50
# Medians over 100 seeds from a separate implementation of the published methods.
REFERENCE = {
    (4, 2_500): (2.0e-3, 5.6e-4, 9.0e-3, 1.1e-3),
    (4, 25_000): (2.7e-4, 1.1e-4, 8.8e-3, 1.4e-4),
    (4, 250_000): (6.9e-5, 5.3e-5, 8.8e-3, 5.2e-5),
    (5, 2_500): (3.7e-3, 7.4e-4, 5.2e-4, 1.5e-3),
    (5, 25_000): (3.3e-4, 7.8e-5, 3.9e-4, 1.5e-4),
    (5, 250_000): (4.1e-5, 9.0e-6, 4.2e-4, 1.6e-5),
    (6, 2_500): (4.9e-3, 9.6e-4, 2.5e-4, 2.0e-3),
    (6, 25_000): (5.2e-4, 1.2e-4, 2.9e-5, 2.2e-4),
    (6, 250_000): (5.6e-5, 1.1e-5, 8.7e-6, 2.1e-5),
}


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


def limit(method, degree):
    """The factor within which a cell must match. Under misfit HLS-2 varies too widely for one."""
    return 1.5 if method != "hls-2" else 2.0 if degree == 6 else np.inf


def rows(options, misses):
    for (degree, runs), reference in REFERENCE.items():
        if degree not in options.degrees or runs not in options.runs:
            continue
        cells, errors = [], {}
        for method, expected in zip(METHODS, reference, strict=True):
            seeds = min(options.seeds, 30) if (method, runs) == ("erm", 250_000) else options.seeds
            errors[method] = median_error(method, degree, runs, seeds)
            ratio = errors[method] / expected
            cells.append(f"{errors[method]:.1e} ({ratio:.2f})")
            if max(ratio, 1 / ratio) > limit(method, degree):
                misses.append(f"{method} at D = {degree}, L = {runs:,}")
        if options.auto:
            error = median_error("auto", degree, runs, min(options.seeds, 40))
            cells.append(f"{error:.1e} ({error / min(errors['hls-1'], errors['hls-2']):.2f})")
        yield degree, f"{runs:,}", *cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--degrees", type=int, nargs="+", choices=(4, 5, 6), default=(4, 5, 6))
    budgets = (2_500, 25_000, 250_000)
    parser.add_argument("--runs", type=int, nargs="+", choices=budgets, default=budgets)
    parser.add_argument(
        "--auto",
        action="store_true",
        help="add 'auto' on the same basis, with its own points and L runs in all, and its ratio "
        "to the better of HLS-1 and HLS-2",
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", hls.HLSWarning)
    misses = []
    columns = [method.upper() for method in METHODS] + ["auto"] * options.auto
    print_table(["D", "L", *columns], rows(options, misses))
    efficiency = efficiency_ratio(6)
    print(f"Efficiency ratio at D = 6: {efficiency:.3f} (the paper has 0.453)")
    if not 0.45 <= efficiency <= 0.46:
        misses.append("the efficiency ratio")
    if misses:
        raise SystemExit(f"Outside the limits: {'; '.join(misses)}.")


if __name__ == "__main__":
    main()
