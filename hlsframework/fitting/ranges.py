"""The range that an output's mean lies in."""

import numpy as np

from hlsframework.fitting.output_runs import OutputRuns

UNBOUNDED = (-np.inf, np.inf)
_FEWEST_RUNS = 30
_FEWEST_ZEROS = 0.02  # the share of the points


def range_of(runs: OutputRuns) -> tuple[float, float]:
    """What the user declared; or else what the runs show, unless the linear fit is pinned."""
    if runs.declared_range != UNBOUNDED or not runs.recipe.families:
        return runs.declared_range
    return _natural_range(runs)


def _natural_range(runs: OutputRuns) -> tuple[float, float]:
    """0 to 1 for a probability; from 0 up for a count, or for a payoff that is often just 0.

    Only sums are kept, so the runs are judged by them. Runs y of 0 or 1 have sum(y^2) = sum(y).
    Whole runs have whole sums, and runs that are not negative have sum(y^2) <= sum(y)^2.
    """
    count, mean = runs.halves.count, runs.halves.mean[..., 0]
    sums, squares = count * mean, runs.halves.squares[..., 0] + count * mean**2
    if count.sum() < _FEWEST_RUNS or (sums < 0).any() or (squares > sums**2 * (1 + 1e-9)).any():
        return UNBOUNDED
    whole = np.allclose(sums, np.round(sums), rtol=0, atol=1e-6)
    if whole and np.allclose(squares, sums, rtol=1e-9, atol=1e-9):
        return 0.0, 1.0
    often_zero = np.mean(runs.means == 0) >= _FEWEST_ZEROS and np.sum(runs.means == 0) > 2
    return (0.0, np.inf) if (whole and runs.squares.any()) or often_zero else UNBOUNDED
