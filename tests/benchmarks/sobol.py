"""Error and coverage of the mean, variance and Sobol indices of the noisy Ishigami function.

Run as ``python tests/benchmarks/sobol.py --seeds 100``.
"""

import argparse

import numpy as np

import hlsframework as hls
from hlsframework.problems import ishigami

# The parts of the variance: x1 alone, x2 alone, and x1 with x3.
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * np.pi**8 * 8 / 225
VARIANCE = V1 + V2 + V13
SHARES = np.array([V1, V2, 0, V1 + V13, V2, V13]) / VARIANCE
EXACT = np.array([3.5, VARIANCE, *SHARES])
NAMES = ["mean", "variance", *(f"{kind} x{n}" for kind in ("first", "total") for n in (1, 2, 3))]


def statistics(model):
    """Rows of estimates, low ends and high ends, in the order of NAMES."""
    sobol = model.sobol()
    return np.column_stack(
        [
            [model.mean(), *model.mean_interval()],
            [model.variance(), *model.variance_interval()],
            [sobol.first, *sobol.first_interval],
            [sobol.total, *sobol.total_interval],
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--degree", type=int)
    parser.add_argument("--budget", type=int, default=ishigami.budget)
    given = parser.parse_args()
    options = {
        "budget": given.budget,
        "method": given.method,
        "basis": hls.Polynomial(given.degree),
    }
    models = (
        hls.fit(ishigami.simulate, ishigami.inputs, rng=n, **options) for n in range(given.seeds)
    )
    estimates, low, high = np.stack([statistics(model) for model in models], axis=1)
    errors, covered = estimates - EXACT, (low <= EXACT) & (high >= EXACT)

    print("| Statistic | Exact | Bias | RMS error | Largest error | 95% interval covers |")
    print("|---|---|---|---|---|---|")
    for name, exact, error, hits in zip(NAMES, EXACT, errors.T, covered.T, strict=True):
        sizes = (
            f"{error.mean():+.4f} | {np.sqrt(np.mean(error**2)):.4f} | {np.abs(error).max():.4f}"
        )
        print(f"| {name} | {exact:.4f} | {sizes} | {hits.mean():.0%} |")
    within = np.abs(errors[:, 2:]) <= 0.02
    print(
        f"\nOver {given.seeds} seeds, {within.mean():.1%} of the indices are within 0.02 "
        f"(all six in {within.all(axis=1).mean():.0%} of the seeds), "
        f"and {covered[:, 2:].mean():.1%} are covered."
    )


if __name__ == "__main__":
    main()
