"""A surrogate of runs that were made already."""

from typing import Any

import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework._errors import InputError
from hlsframework._text import counted
from hlsframework._threads import one_thread
from hlsframework.engine.setup import MAX_BUDGET
from hlsframework.fitting.assemble import assemble
from hlsframework.fitting.recipe import make_recipe
from hlsframework.models.report import output_names, warn_caller
from hlsframework.runs.moments import Moments
from hlsframework.runs.rows import Rows, observe
from hlsframework.surrogate.model import Surrogate
from hlsframework.tables import columns
from hlsframework.tables.columns import as_matrix

_FEW_RUNS = 30


def fit_data(
    x: Any,
    y: Any,
    *,
    inputs: Any = None,
    counts: Any = None,
    sample_std: Any = None,
    noise_std: Any = None,
    basis: Any = None,
    decoder: Any = None,
    projector: Any = None,
    families: Any = None,
    noise: Any = None,
) -> Surrogate:
    """Fit a surrogate of E[y | x] to existing runs, with or without replicates.

    Parameters
    ----------
    x : array of shape (k, dimension), mapping or data frame
        The inputs of each run. Named columns are matched to `inputs` by name. A row with a
        missing input is left out, with a warning.
    y : array of shape (k,) or (k, outputs), mapping or data frame
        The results. A row with a NaN or infinite one counts as failed.
    inputs : optional
        The input law, as for `fit`. By default it is uniform over the range of each column.
    counts : int, or array of shape (k,), optional
        If each row of `y` is a mean, of how many runs. It needs `sample_std` or `noise_std`.
    sample_std : array shaped like `y`, optional
        The sample standard deviation (``ddof=1``) of the runs in each mean. It is not read where
        the count is 1.
    noise_std : float, function of the points, or array shaped like `y`, optional
        The known standard deviation of one run. Without `counts`, that is the standard error of
        each row of `y`.
    basis, decoder, projector, families, noise : optional
        As for `fit`, with the defaults of the method ``"auto"``.
    """
    points, names, law = columns.points_and_law(x, inputs)
    values = as_matrix(y, "y")
    if len(values) != len(points):
        raise InputError(
            f"x has {counted(len(points), 'row')} and y has {len(values):,}. Give each one row "
            "for each run."
        )
    placed = _complete(points)
    usable = placed & _complete(values)
    if law is not None:
        columns.check_support(law, points)
    rows = _rows(points, values, usable, counts, sample_std, noise_std)
    usable &= rows.moments.count > 0
    if not usable.any():
        raise InputError("There is nothing to fit: every row lacks an input or a result.")
    runs, good = (int(rows.moments.count[kept].sum()) for kept in (placed, usable))
    if good < 2:
        raise InputError("One run says nothing of the noise or the trend. Give at least two.")
    doubts = _gaps(placed, ~usable & placed & (rows.moments.count > 0))
    if law is None and columns.named_columns(x):
        doubts += _labels(names, points)

    data, known = observe(rows if usable.all() else rows[usable])
    if known is None and len(data.points) == good < _FEW_RUNS:
        doubts.append(
            f"With {good} runs and no replicates, noise cannot be told from trend, and the error "
            "bars may be far too narrow. Add runs, or give noise_std."
        )
    law = law or columns.range_law(names, data.points)
    with one_thread():
        recipe = make_recipe(
            law,
            budget=_sizing_budget(good, len(data.points), independent=law.independent),
            basis=basis,
            decoder=decoder,
            projector=projector,
            families=families,
            noise=noise,
            noise_std=None if known is None else lambda _: known,
        )
        model = assemble(
            recipe,
            data,
            runs=runs,
            failed=runs - good,
            stop_reason="data",
            warnings=tuple(doubts),
            output_names=output_names(_column_names(y), data.n_outputs),
        )
    warn_caller(model.report)
    return Surrogate(model)


def _complete(table: Floats) -> Bools:
    return np.asarray(np.isfinite(table).all(axis=1))


def _rows(
    points: Floats, values: Floats, usable: Bools, counts: Any, sample_std: Any, noise_std: Any
) -> Rows:
    if sample_std is not None and (counts is None or noise_std is not None):
        raise InputError(
            "sample_std goes with counts, the number of runs in each mean, and without "
            "noise_std. For standard errors, give noise_std alone."
        )
    if counts is not None and sample_std is None and noise_std is None:
        raise InputError(
            "counts needs the runs' standard deviations too: sample_std if they were measured, "
            "noise_std if they are known. If there are none, leave counts out."
        )
    sizes = _per_row(1 if counts is None else counts, "counts", (len(values), 1), usable)[:, 0]
    if (sizes % 1).any() or sizes.sum() > 2.0**53:
        raise InputError("counts must be whole numbers of runs, and 2**53 at most in all.")
    squares = np.zeros_like(values)
    if sample_std is not None:
        spread = _per_row(sample_std, "sample_std", values.shape, usable & (sizes > 1))
        squares = spread**2 * np.maximum(sizes - 1, 0)[:, None]
    if callable(noise_std):
        somewhere = points[np.argmax(usable)]
        noise_std = noise_std(np.where(usable[:, None], points, somewhere))
    if noise_std is not None:
        noise_std = _per_row(noise_std, "noise_std", values.shape, usable & (sizes > 0))
    return Rows(points, Moments(sizes.astype(np.int64), values, squares), noise_std)


def _per_row(given: Any, name: str, shape: tuple[int, ...], needed: Bools) -> Floats:
    """A size for each row and column, checked in the rows where it is `needed`."""
    single = np.isscalar(given) or getattr(given, "shape", None) == ()
    sizes = as_matrix([given] if single else given, name)
    if not single and sizes.shape not in (shape, (shape[0], 1)):
        raise InputError(
            f"{name} has shape {sizes.shape}. Give one number, or one for each of the "
            f"{shape[0]:,} rows" + (f" and {shape[1]} outputs." if shape[1] > 1 else ".")
        )
    sizes = np.broadcast_to(sizes, shape)
    sound = np.isfinite(sizes) & (sizes >= 0)
    if len(wrong := np.flatnonzero(needed & ~sound.all(axis=1))):
        problem = f"{name} is missing, infinite or negative in {counted(len(wrong), 'row')}."
        raise columns.RowError(problem, wrong[0], ". Mend or remove those rows.")
    return np.where(sound, sizes, 1.0)


def _sizing_budget(runs: int, n_points: int, *, independent: bool) -> int:
    """The budget by which a basis sizes itself. Replicates cannot stand in for points.

    Under a dependent law the basis cannot grow later, and what it misses would pass for noise, so
    it starts as large as the points allow.
    """
    return min(min(runs, n_points**2) if independent else 6 * n_points, MAX_BUDGET)


def _column_names(y: Any) -> list[str]:
    name = getattr(y, "name", None)
    return list(columns.named_columns(y) or ([name] if isinstance(name, str) else []))


def _gaps(placed: Bools, failed: Bools) -> list[str]:
    """Warnings of the rows that were left out."""
    share = f"of {counted(len(placed), 'row')}"
    gaps = {
        f"Left out {np.sum(~placed):,} {share} for a missing input.": not placed.all(),
        f"Left out {failed.sum():,} {share} for a missing or infinite result. If failure depends "
        "on the result, the fit is biased.": failed.any(),
    }
    return [message for message, holds in gaps.items() if holds]


def _labels(names: tuple[str, ...], points: Floats) -> list[str]:
    return [
        f"Column {name!r} was taken for an input, but seems to number the runs. Drop it, or "
        "declare the inputs."
        for name, column in zip(names, points.T, strict=True)
        if len(names) > 1 and columns.looks_like_label(name, column)
    ]
