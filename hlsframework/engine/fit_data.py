"""A surrogate of runs that were made already."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints, distinct_rows
from hlsframework._errors import InputError
from hlsframework._text import counted
from hlsframework._threads import one_thread
from hlsframework.contracts import Inputs
from hlsframework.engine.setup import MAX_BUDGET
from hlsframework.fitting.assemble import assemble
from hlsframework.fitting.recipe import make_recipe
from hlsframework.models.report import output_names, warn_caller
from hlsframework.models.single_runs import SingleRuns
from hlsframework.runs import row_warnings
from hlsframework.runs.codes import code_warnings, without_codes
from hlsframework.runs.moments import Moments
from hlsframework.runs.rows import Rows, observe
from hlsframework.runs.single_runs import kept_runs
from hlsframework.runs.state import MAX_OUTPUTS
from hlsframework.surrogate.model import Surrogate
from hlsframework.tables.frames import as_matrix, check_same_order, complete, named_columns
from hlsframework.tables.run_inputs import RunInputs, from_arrays

_FEW_RUNS = 30


def fit_data(
    x: Any,
    y: Any,
    *,
    inputs: Any = None,
    counts: Any = None,
    sample_std: Any = None,
    noise_std: Any = None,
    failure_codes: Any = None,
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
        The inputs of each run. Named columns are matched to `inputs` by name. A column of
        text or booleans is a category. A row with a missing input is left out, with a warning.
    y : array of shape (k,) or (k, outputs), mapping or data frame
        The results. A row with a NaN or infinite one counts as failed.
    inputs : optional
        The input law, as for `fit`. By default it is uniform over the range of each column, or
        over its labels.
    counts : int, or array of shape (k,), optional
        If each row of `y` is a mean, of how many runs. It needs `sample_std` or `noise_std`.
    sample_std : array shaped like `y`, optional
        The sample standard deviation (``ddof=1``) of the runs in each mean. It is not read where
        the count is 1.
    noise_std : float, function of the points, or array shaped like `y`, optional
        The known standard deviation of one run. Without `counts`, that is the standard error of
        each row of `y`.
    failure_codes : list of float, optional
        Results, such as -9999, that mean that a run failed.
    basis, decoder, projector, families, noise : optional
        As for `fit`, with the defaults of the method ``"auto"``.
    """
    check_same_order(x=x, y=y, counts=counts, sample_std=sample_std, noise_std=noise_std)
    model = fit_runs(
        from_arrays(x, inputs),
        y,
        counts=counts,
        sample_std=sample_std,
        noise_std=noise_std,
        failure_codes=failure_codes,
        basis=basis,
        decoder=decoder,
        projector=projector,
        families=families,
        noise=noise,
    )
    warn_caller(model.report)
    return model


def fit_runs(
    given: RunInputs,
    y: Any,
    *,
    counts: Any = None,
    sample_std: Any = None,
    noise_std: Any = None,
    failure_codes: Any = None,
    weights: Floats | None = None,
    **components: Any,
) -> Surrogate:
    """`fit_data` once the inputs are read. Its warnings are left in the report."""
    values = without_codes(_results(y, len(given.points)), failure_codes)
    names = output_names(_column_names(y), values.shape[1])
    placed = complete(given.points)
    _check_summaries(counts, sample_std, noise_std)
    sizes = _sizes(counts, placed & complete(values), given.place)
    usable = placed & complete(values) & (sizes > 0)
    if not usable.any():
        raise InputError("There is nothing to fit: every row lacks an input or a result.")
    runs, good = (int(sizes[kept].sum()) for kept in (placed, usable))
    if good < 2:
        raise InputError("One run says nothing of the noise or the trend. Give at least two.")

    law, points = given.law_over(usable)
    rows = _rows(points, values, sizes, usable, sample_std, noise_std, given.place)
    rows = attrs.evolve(rows, weights=weights)
    rows = rows if usable.all() else rows[usable]
    blocks = None if given.blocks is None else given.blocks[usable]
    data, known = observe(rows)
    doubts = [
        *_gaps(placed, ~usable & placed & (sizes > 0)),
        *code_warnings(np.where(usable[:, None], values, np.nan), names, given.place),
        *_about_layout(given, law, rows, data.points, blocks),
    ]
    if known is None and len(data.points) == good < _FEW_RUNS:
        doubts.append(
            f"With {good} runs and no replicates, noise cannot be told from trend, and the error "
            "bars may be far too narrow. Add runs, or give noise_std."
        )
    with one_thread():
        recipe = make_recipe(
            law,
            budget=_sizing_budget(good, len(data.points), independent=law.independent),
            noise_std=None if known is None else lambda _: known,
            **components,
        )
        model = assemble(
            recipe,
            data,
            runs=runs,
            failed=runs - good,
            stop_reason="data",
            warnings=tuple(doubts),
            output_names=names,
        )
    return Surrogate(attrs.evolve(model, single_runs=_single_runs(rows)))


def _single_runs(rows: Rows) -> SingleRuns | None:
    """A sample of the rows, unless some are means: the others might not cover the inputs."""
    if (rows.moments.count > 1).any():
        return None
    kept, chance = kept_runs(*rows.moments.mean.shape)
    places = distinct_rows(rows.points)[1]
    return SingleRuns(rows=places[kept], values=rows.moments.mean[kept], chance=chance)


def _results(y: Any, n_rows: int) -> Floats:
    values = as_matrix(y, "y")
    if len(values) != n_rows:
        raise InputError(
            f"x has {counted(n_rows, 'row')} and y has {len(values):,}. Give each one row for each "
            "run."
        )
    if values.shape[1] > MAX_OUTPUTS:
        raise InputError(
            f"y has {values.shape[1]:,} outputs, and the limit is {MAX_OUTPUTS:,}. Fit them in "
            "groups."
        )
    return values


def _check_summaries(counts: Any, sample_std: Any, noise_std: Any) -> None:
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


def _sizes(counts: Any, needed: Bools, place: Callable[[int], str]) -> Ints:
    """How many runs each row stands for."""
    given = 1 if counts is None else counts
    sizes = _per_row(given, "counts", (len(needed), 1), needed, place)[:, 0]
    if (sizes % 1).any() or sizes.sum() > 2.0**53:
        raise InputError("counts must be whole numbers of runs, and 2**53 at most in all.")
    return sizes.astype(np.int64)


def _rows(
    points: Floats,
    values: Floats,
    sizes: Ints,
    usable: Bools,
    sample_std: Any,
    noise_std: Any,
    place: Callable[[int], str],
) -> Rows:
    squares = np.zeros_like(values)
    if sample_std is not None:
        spread = _per_row(sample_std, "sample_std", values.shape, usable & (sizes > 1), place)
        squares = spread**2 * np.maximum(sizes - 1, 0)[:, None]
    if callable(noise_std):
        somewhere = points[np.argmax(usable)]
        noise_std = noise_std(np.where(usable[:, None], points, somewhere))
    if noise_std is not None:
        noise_std = _per_row(noise_std, "noise_std", values.shape, usable, place)
    return Rows(points, Moments(sizes, values, squares), noise_std)


def _per_row(
    given: Any, name: str, shape: tuple[int, ...], needed: Bools, place: Callable[[int], str]
) -> Floats:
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
        raise InputError(
            f"{name} is missing, infinite or negative in {counted(len(wrong), 'row')}. The first "
            f"is {place(wrong[0])}. Mend or remove those rows."
        )
    return np.where(sound, sizes, 1.0)


def _sizing_budget(runs: int, n_points: int, *, independent: bool) -> int:
    """The budget by which a basis sizes itself. Replicates cannot stand in for points.

    Under a dependent law the basis cannot grow later, and what it misses would pass for noise, so
    it starts as large as the points allow.
    """
    return min(min(runs, n_points**2) if independent else 6 * n_points, MAX_BUDGET)


def _column_names(y: Any) -> list[str]:
    name = getattr(y, "name", None)
    return list(named_columns(y) or ([name] if isinstance(name, str) else []))


def _gaps(placed: Bools, failed: Bools) -> list[str]:
    """Warnings of the rows that were left out."""
    share = f"of {counted(len(placed), 'row')}"
    gaps = {
        f"Left out {np.sum(~placed):,} {share} for a missing input.": not placed.all(),
        f"Left out {failed.sum():,} {share} for a missing or infinite result. If failure depends "
        "on the result, the fit is biased.": failed.any(),
    }
    return [message for message, holds in gaps.items() if holds]


def _about_layout(
    given: RunInputs, law: Inputs, rows: Rows, distinct: Floats, blocks: Ints | None
) -> list[str]:
    found = [
        *given.warnings,
        *(row_warnings.outputs_among_inputs(law, distinct) if given.declared is None else ()),
        row_warnings.correlated_columns(law, distinct),
        row_warnings.copied_rows(rows.points, rows.moments.mean),
    ]
    if blocks is not None:
        found.append(
            f"Column {given.seed_name!r} holds {counted(len(np.unique(blocks)), 'seed')} that "
            "different points share, and is not an input. Runs with one seed share their noise, "
            "so the error bars may be too narrow."
        )
    return [warning for warning in found if warning]
