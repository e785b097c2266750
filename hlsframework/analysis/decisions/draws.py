"""Plausible mean functions."""

from typing import Any

import numpy as np

from hlsframework._arrays import Floats, check_fits_in_memory, row_blocks, whole_number
from hlsframework._errors import InputError
from hlsframework.models.record import FittedModel, OutputModel

MAX_DRAWS = 100_000


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number from 0, a numpy Generator or None, not {rng!r}."
        ) from None


def draw_count(n: object, *, minimum: int) -> int:
    if (count := whole_number(n, "n", minimum=minimum)) > MAX_DRAWS:
        raise InputError(f"n is {count:,}, and the limit is {MAX_DRAWS:,}. Make several calls.")
    return count


def drawn_errors(
    output: OutputModel, points: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """`count` plausible errors of the fit at `points`, (k, count)."""
    errors, result = output.predictor.draws(count, rng), np.empty((len(points), count))
    for rows in row_blocks(len(points), max(count, 64)):
        result[rows] = errors(points[rows])
    return result


def mean_draws(model: FittedModel, points: Floats, n: object, rng: Any) -> Floats:
    """Shape (k, n, outputs), within each output's bounds. The outputs' errors are independent."""
    count, rng = draw_count(n, minimum=1), generator(rng)
    mend = "Use fewer points at a time: the same n and seed give the same functions."
    check_fits_in_memory(len(points), count * len(model.outputs), what="draws", mend=mend)
    draws = np.stack([drawn_errors(each, points, count, rng) for each in model.outputs], axis=-1)
    draws += model.value(points)[:, None]
    return np.clip(draws, *model.bounds, out=draws)
