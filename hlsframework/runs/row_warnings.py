"""Warnings for the report about how existing runs are laid out."""

import numpy as np
import scipy

from hlsframework._arrays import Floats, distinct_rows
from hlsframework.contracts import Inputs
from hlsframework.inputs.marginals import is_constant

_FALSE_ALARMS = 1e-4  # the chance that a check accuses a sound table, over all of its columns
_NOTABLE_CORRELATION = 0.3  # which changes the variance of a sum of two inputs by 30%
_MOST_ROWS = 10_000  # which measure a correlation to 0.01
_FEW_LEVELS = 20
_FEWEST_ROWS = 10


def correlated_columns(law: Inputs, points: Floats) -> str | None:
    """Of inputs that move together at the distinct `points`, though `law` has them independent.

    Spearman's r is tested by Fisher's z = atanh(r) sqrt((n - 3) / 1.06), with Bonferroni's
    correction for the number of pairs.
    """
    ordered = [j for j, each in enumerate(law.marginals) if not each.categorical]
    points = _some(points)
    axes = [j for j in ordered if points[:, j].min() < points[:, j].max()]
    if not law.independent or len(axes) < 2 or len(points) < _FEWEST_ROWS:
        return None
    first, second = np.triu_indices(len(axes), 1)
    r = np.corrcoef(scipy.stats.rankdata(points[:, axes], axis=0), rowvar=False)[first, second]
    z = -scipy.special.ndtri(_FALSE_ALARMS / (2 * len(r)))
    bound = max(_NOTABLE_CORRELATION, np.tanh(z * np.sqrt(1.06 / (len(points) - 3))))
    if not (count := int(np.sum(np.abs(r) > bound))):
        return None
    pairs = [
        f"{law.names[axes[first[k]]]!r} and {law.names[axes[second[k]]]!r} ({r[k]:.2f})"
        for k in np.argsort(-np.abs(r))[: min(count, 3)]
    ]
    return (
        f"The columns {', '.join(pairs)}{' and others' * (count > 3)} are correlated, but the "
        "mean, variance and Sobol indices treat the inputs as independent. To describe the rows "
        "themselves, give inputs=hls.SampledInputs(x), or samples in a study file. If one of the "
        "columns is a result, leave it out."
    )


def outputs_among_inputs(law: Inputs, points: Floats) -> list[str]:
    """Of columns that are not swept over a few levels as the others are, but respond to those.

    A column's ranks are regressed on the swept columns, with an effect for each level, and
    tested by F. An input that was drawn at random does not respond.
    """
    points = _some(points)
    varying = [j for j, each in enumerate(law.marginals) if not is_constant(each)]
    levels = {j: np.unique(points[:, j]) for j in varying}
    swept = [j for j in varying if len(levels[j]) <= min(_FEW_LEVELS, len(points) / 4)]
    free = [j for j in varying if j not in swept and not law.marginals[j].categorical]
    if not swept or not free or 2 * sum(len(levels[j]) for j in swept) > min(len(points), 1000):
        return []
    effects = np.hstack([points[:, [j]] == levels[j] for j in swept]).astype(float)
    ranks = scipy.stats.rankdata(points[:, free], axis=0)
    solution, _, rank, _ = np.linalg.lstsq(effects, ranks)
    left = np.sum((ranks - effects @ solution) ** 2, axis=0)
    total = np.maximum(np.sum((ranks - ranks.mean(axis=0)) ** 2, axis=0), 1e-300)
    # P(R^2 >= observed), as R^2 is Beta((rank - 1) / 2, (n - rank) / 2) with no effect.
    unexplained = np.clip(left / total, 0, 1)
    chance = scipy.special.betainc((len(points) - rank) / 2, (rank - 1) / 2, unexplained)
    responds = (chance < _FALSE_ALARMS / len(free)) & (1 - unexplained > _NOTABLE_CORRELATION**2)
    return [
        f"Column {law.names[j]!r} was taken for an input, but looks like another output: it is "
        f"not swept as {law.names[swept[0]]!r} is, and it responds to the sweep. If so, leave it "
        "out (--ignore in `hls fit`)."
        for j in np.array(free)[responds].tolist()
    ]


def copied_rows(points: Floats, values: Floats) -> str | None:
    """Of a noisy result that is listed several times, as once for each agent of a run."""
    first, row = distinct_rows(np.hstack([values, points]))
    if len(first) < _FEWEST_ROWS or np.bincount(row).min() < 2:
        return None
    # Results of few values repeat by chance, and those without noise always do.
    varied = 2 * len(distinct_rows(values[first])[0]) > len(first)
    if not varied or len(distinct_rows(points[first])[0]) == len(first):
        return None
    return (
        f"The {len(points):,} rows are copies of {len(first):,} different ones. If a run is listed "
        "several times, as once for each agent, the error bars are too narrow. Keep one row for "
        "each run."
    )


def _some(points: Floats) -> Floats:
    """Drawn at random, since every k-th row of a sweep can be correlated when all are not."""
    if len(points) <= _MOST_ROWS:
        return points
    return points[np.random.default_rng(0).choice(len(points), _MOST_ROWS, replace=False)]
