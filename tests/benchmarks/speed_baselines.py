"""The plain ways of doing the work, which `speed.py` measures against."""

import numpy as np
import scipy


def variance_and_gradient(shares, rows):
    """The paper's H(p) for the rows v(x_i) / sigma_i, and its gradient."""
    inverse = np.linalg.inv(rows.T * shares @ rows)
    return np.trace(inverse), -np.sum((rows @ inverse) ** 2, axis=1)


def slsqp_shares(rows, *, target=0.0, ftol=1e-9, steps=5_000):
    """Minimise H by SLSQP with an analytic gradient, stopping early once it is down to `target`.

    Shares and objective are both scaled to start at 1, without which it takes far longer.
    """
    m = len(rows)
    start = variance_and_gradient(np.full(m, 1 / m), rows)[0]

    def objective(scaled):
        value, gradient = variance_and_gradient(scaled / m, rows)
        return value * m / start, gradient / start

    def stop_at_target(intermediate_result):
        if intermediate_result.fun * start / m <= target:
            raise StopIteration

    result = scipy.optimize.minimize(
        objective,
        np.ones(m),
        jac=True,
        method="SLSQP",
        bounds=[(0.01, None)] * m,
        constraints={"type": "eq", "fun": lambda x: x.sum() - m, "jac": np.ones_like},
        callback=stop_at_target,
        options={"maxiter": steps, "ftol": ftol * m},
    )
    return result.x / result.x.sum()


def plain_hls2(field, inputs, *, size, grid_size, budget, steps, rng):
    """HLS-2 on a random subspace: dense QR, 50 fresh draws for each m, and SLSQP's `steps`."""
    low, high = np.array(list(inputs.values()), dtype=float).T
    grid = low + (high - low) * scipy.stats.qmc.Sobol(len(low), rng=rng).random(grid_size)
    latent = rng.standard_normal((size, 2))

    def realisations(points):
        return np.column_stack([field(points, np.tile(z, (len(points), 1))) for z in latent])

    raw = realisations(grid)
    orthonormal, triangle = np.linalg.qr(raw)
    leverage = np.sum(orthonormal**2, axis=1)

    def condition(chosen):
        return np.linalg.cond(orthonormal[chosen] / np.sqrt(leverage[chosen, None]))

    for m in range(3 * size, 200 * size, size // 4):
        draws = rng.choice(grid_size, (50, m), p=leverage / leverage.sum())
        chosen = min(draws, key=condition)
        if condition(chosen) < 2.5:
            break
    noise_std = raw[chosen].std(axis=1, ddof=1)
    shares = slsqp_shares(orthonormal[chosen] / noise_std[:, None], ftol=1e-6, steps=steps)
    counts = np.maximum(np.rint(shares * budget), 1).astype(int)
    points = np.repeat(grid[chosen], counts, axis=0)
    runs = field(points, rng.standard_normal((len(points), 2)))
    means = np.add.reduceat(runs, np.cumsum(counts) - counts) / counts
    scale = np.sqrt(counts) / noise_std
    solution = np.linalg.lstsq(orthonormal[chosen] * scale[:, None], means * scale)[0]
    coefficients = np.linalg.lstsq(triangle, solution)[0]
    return lambda x: realisations(x) @ coefficients
