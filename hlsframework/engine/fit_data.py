"""A surrogate of runs that were made already."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints, distinct_rows
from hlsframework._errors import InputError
from hlsframework._text import counted
from hlsframework._threads import one_thread
from hlsframework.contracts import Inputs
from hlsframework.engine.given_results import beside_gradients, in_columns, read_results
from hlsframework.engine.setup import MAX_BUDGET
from hlsframework.fitting.assemble import assemble
from hlsframework.fitting.recipe import make_recipe
from hlsframework.fitting.shared_seeds import SeededRuns
from hlsframework.models.report import warn_caller
from hlsframework.models.single_runs import SingleRuns
from hlsframework.runs import row_warnings
from hlsframework.runs.failures.codes import code_warnings
from hlsframework.runs.layout import optional_advice
from hlsframework.runs.outputs import Output, check_room
from hlsframework.runs.rows import Rows, in_units, observe
from hlsframework.runs.single_runs import kept_runs
from hlsframework.surrogate.model import Surrogate
from hlsframework.tables.frames import as_matrix, check_same_order, complete
from hlsframework.tables.run_inputs import RunInputs, from_arrays

_FEW_RUNS = 30


def fit_data(
    x: Any,
    y: Any,
    *,
    inputs: Any = None,
    outputs: Mapping[str, Output | None] | None = None,
    gradients: Any = None,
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
        The results. A row with a NaN or infinite one counts as failed. A column that has a
        sequence in each row is a curve.
    inputs : optional
        The input law, as for `fit`. By default it is uniform over the range of each column, or
        over its labels.
    outputs : mapping, optional
        As for `fit`. A row with NaN in an optional output counts for the others.
    gradients : array, mapping or data frame, optional
        Each run's derivatives by the inputs in order: shape (k, dimension), or (k, outputs,
        dimension). For some inputs only, map their names to what is shaped like `y`. For some
        outputs only, map their names to arrays (k, dimension). NaN marks one that is unknown.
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
    check_same_order(
        x=x, y=y, gradients=gradients, counts=counts, sample_std=sample_std, noise_std=noise_std
    )
    model = fit_runs(
        from_arrays(x, inputs),
        y,
        outputs=outputs,
        gradients=gradients,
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
    outputs: Any = None,
    gradients: Any = None,
    counts: Any = None,
    sample_std: Any = None,
    noise_std: Any = None,
    failure_codes: Any = None,
    weights: Floats | None = None,
    **components: Any,
) -> Surrogate:
    """`fit_data` once the inputs are read. Its warnings are left in the report."""
    values, layout, culprits, names = read_results(y, len(given.points), outputs, failure_codes)
    placed, valued = complete(given.points), ~np.isnan(values).all(axis=1)
    _check_summaries(counts, sample_std, noise_std, gradients)
    sizes = _sizes(counts, placed & valued, given.place)
    usable = placed & valued & (sizes > 0)
    if not usable.any():
        nothing = "There is nothing to fit: every row lacks an input or a result."
        raise InputError(f"{nothing} {optional_advice(culprits)}".strip())
    runs, good = (int(sizes[kept].sum()) for kept in (placed, usable))
    if good < 2:
        raise InputError("One run says nothing of the noise or the trend. Give at least two.")

    law, points = given.law_over(usable)
    values = values if usable.all() else np.where(usable[:, None], values, np.nan)
    arrange = partial(in_columns, layout=layout, names=names)
    spreads = _spreads(points, values, sizes, sample_std, noise_std, arrange, given.place)
    table, whole = values, layout
    if gradients is not None:
        table, whole = beside_gradients(values, layout, names, gradients, law)
        spreads = None, _evenly_noisy(spreads[1], table)
    rows, units = in_units(points, table, sizes, *spreads, whole)
    rows = attrs.evolve(rows, weights=weights)
    rows = rows if usable.all() else rows[usable]
    blocks = None if given.blocks is None else given.blocks[usable]
    if layout.has_curve:
        check_room(len(distinct_rows(rows.points)[0]), layout.width)
    data, known = observe(rows, whole, units)
    scale, own = np.repeat(units, whole.lengths), slice(layout.proper.width)
    doubts = [
        *_gaps(placed, ~usable & placed & (sizes > 0), optional_advice(culprits)),
        *code_warnings(values[:, own], layout.proper, given.place),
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
            noise_std=None if known is None else lambda _: (known * scale)[:, own],
            **components,
        )
        model = assemble(
            recipe,
            data,
            runs=runs,
            failed=runs - good,
            stop_reason="data",
            warnings=tuple(doubts),
            output_names=layout.proper.names,
            seeded=None if blocks is None else SeededRuns(rows.points, values[usable], blocks),
        )
    return Surrogate(attrs.evolve(model, single_runs=_single_runs(rows, scale, own)))


def _evenly_noisy(noise_std: Floats | None, table: Floats) -> Floats | None:
    """With columns for the derivatives in `table`, whose rows are all to count alike."""
    if noise_std is None:
        return None
    sizes = np.fmax.reduce(np.abs(table[:, noise_std.shape[1] :]), axis=0, initial=0)
    return np.hstack([noise_std, np.tile(sizes, (len(table), 1))])


def _single_runs(rows: Rows, scale: Floats, outputs: slice) -> SingleRuns | None:
    """A sample of the rows, unless some are means: the others might not cover the inputs."""
    if (rows.moments.count > 1).any():
        return None
    kept, chance = kept_runs(*rows.moments.mean.shape)
    places = distinct_rows(rows.points)[1]
    values = (rows.moments.mean[kept] * scale)[:, outputs]
    return SingleRuns(rows=places[kept], values=values, chance=chance)


def _check_summaries(counts: Any, sample_std: Any, noise_std: Any, gradients: Any) -> None:
    if gradients is not None and counts is not None:
        raise InputError(
            "gradients cannot go with counts, as their noise is learnt from the rows. Leave out "
            "counts and sample_std: each row then counts as one run."
        )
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
    sizes = _per_row(given, "counts", needed[:, None], place, missing=1)[:, 0]
    if (sizes % 1).any() or sizes.sum() > 2.0**53:
        raise InputError("counts must be whole numbers of runs, and 2**53 at most in all.")
    return sizes.astype(np.int64)


def _spreads(
    points: Floats,
    values: Floats,
    sizes: Ints,
    sample_std: Any,
    noise_std: Any,
    arrange: Callable[[Any], Any],
    place: Callable[[int], str],
) -> tuple[Floats | None, Floats | None]:
    """`sample_std` and `noise_std` for each value. They are read only where that is not NaN."""
    needed = ~np.isnan(values)
    if sample_std is not None:
        repeated = needed & (sizes > 1)[:, None]
        sample_std = _per_row(arrange(sample_std), "sample_std", repeated, place)
    if callable(noise_std):
        usable = np.asarray(needed.any(axis=1))
        noise_std = noise_std(np.where(usable[:, None], points, points[np.argmax(usable)]))
    if noise_std is not None:
        noise_std = _per_row(arrange(noise_std), "noise_std", needed, place)
    return sample_std, noise_std


def _per_row(
    given: Any, name: str, needed: Bools, place: Callable[[int], str], missing: float = 0
) -> Floats:
    """A size for each row and column, checked where it is `needed`."""
    shape = needed.shape
    single = np.isscalar(given) or getattr(given, "shape", None) == ()
    sizes = as_matrix([given] if single else given, name)
    if not single and sizes.shape not in (shape, (shape[0], 1)):
        raise InputError(
            f"{name} has shape {sizes.shape}. Give one number, or one for each of the "
            f"{shape[0]:,} rows" + (f" and {shape[1]} outputs." if shape[1] > 1 else ".")
        )
    sizes = np.broadcast_to(sizes, shape)
    sound = np.isfinite(sizes) & (sizes >= 0)
    if len(wrong := np.flatnonzero((needed & ~sound).any(axis=1))):
        raise InputError(
            f"{name} is missing, infinite or negative in {counted(len(wrong), 'row')}. The first "
            f"is {place(wrong[0])}. Mend or remove those rows."
        )
    return np.where(sound, sizes, missing)


def _sizing_budget(runs: int, n_points: int, *, independent: bool) -> int:
    """The budget by which a basis sizes itself. Replicates cannot stand in for points.

    Under a dependent law the basis cannot grow later, and what it misses would pass for noise, so
    it starts as large as the points allow.
    """
    return min(min(runs, n_points**2) if independent else 6 * n_points, MAX_BUDGET)


def _gaps(placed: Bools, failed: Bools, advice: str) -> list[str]:
    """Warnings of the rows that were left out."""
    share = f"of {counted(len(placed), 'row')}"
    gaps = {
        f"Left out {np.sum(~placed):,} {share} for a missing input.": not placed.all(),
        f"Left out {failed.sum():,} {share} for a missing or infinite result. If failure depends "
        f"on the result, the fit is biased. {advice}".strip(): failed.any(),
    }
    return [message for message, holds in gaps.items() if holds]


def _about_layout(
    given: RunInputs, law: Inputs, rows: Rows, distinct: Floats, blocks: Ints | None
) -> list[str]:
    found = [
        *given.warnings,
        *(row_warnings.outputs_among_inputs(law, distinct) if given.declared is None else ()),
        row_warnings.correlated_columns(law, distinct),
        row_warnings.copied_rows(rows.points, np.nan_to_num(rows.moments.mean)),
    ]
    if blocks is not None:
        found.append(
            f"Column {given.seed_name!r} holds {counted(len(np.unique(blocks)), 'seed')} that "
            "different points share, and is not an input. Runs with one seed share their noise, "
            "and the error bars allow for that. More seeds would narrow them."
        )
    return [warning for warning in found if warning]
