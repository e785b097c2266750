"""How good a surrogate is, and what would make it better."""

from collections.abc import Mapping
from typing import Any

import attrs


@attrs.frozen
class Failure:
    """A run that gave no result: its number, its inputs by name, its seed, and why."""

    run: int
    inputs: Mapping[str, float | int]
    seed: int
    message: str


@attrs.frozen(kw_only=True, eq=False)
class Report:
    """The account of a fit. With several outputs, each error is an array with one entry for each.

    Attributes
    ----------
    method : str
    runs, failed : int
        The simulator runs made, and how many of them failed.
    failures : tuple of Failure
        The first 1,000 failed runs.
    evaluations : int
        Evaluations that built a random subspace, which the budget does not count.
    n_points, n_terms : int
    rmse : float
        The estimated root-mean-square error under the input law.
    noise_rmse, misfit_rmse : float
        The part that more runs would cut, and the part that the basis cannot represent. Their
        squares add up to that of `rmse`.
    runs_to_halve : float
        The further runs that would halve `rmse`, or infinity if more runs will not do it.
    condition : float
        The condition number of the weighted design matrix.
    violation : float
        The largest breach of a constraint that remains, as a fraction of the function's range.
    stop_reason : str
        ``"budget"``, ``"tolerance"``, ``"data"`` for existing runs, or ``"incomplete"``.
    history : tuple
        (runs, estimated error of each output) after each round that ended in a fit.
    warnings : tuple of str
    """

    method: str
    runs: int
    failed: int = 0
    failures: tuple[Failure, ...] = attrs.field(default=(), repr=False)
    evaluations: int = 0
    n_points: int
    n_terms: int
    rmse: Any
    noise_rmse: Any
    misfit_rmse: Any
    runs_to_halve: Any
    condition: float
    violation: float = 0.0
    stop_reason: str
    history: tuple[tuple[int, tuple[float, ...]], ...] = ()
    warnings: tuple[str, ...] = ()
