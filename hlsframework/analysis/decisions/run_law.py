"""The law of one run at any point, from the single runs and with no assumed family.

There are two estimates. The first takes the noise to have one shape everywhere: that of all the
standardised residuals. The second lets the shape change, as where an outbreak may or may not take
off. It parts the runs above the fitted mean from those below it, and gives each side its own
share, centre and width as smooth functions, with the shape of its own standardised residuals.
"""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.analysis.decisions import regression
from hlsframework.analysis.decisions.regression import Regression, regress
from hlsframework.contracts import Inputs
from hlsframework.models.record import OutputModel

_LEVEL_SITES, _INPUT_SITES = 48, 128
_USUAL = 0.1  # the size of a change of shape, before the runs are seen
_NARROWEST = 1e-3  # a side's width over the noise, should all its runs be equal
_PASSES = 2  # in which a side's widths weight the fit of its centres


@attrs.frozen(eq=False)
class Places:
    """At some points: the `means`, their `std`, and the `scales` of residuals.

    `smooth` has blocks of features: a constant, functions of (mean, scale), and functions of x.
    `located` has those for a side's centre, in the output's units.
    """

    means: Floats
    std: Floats
    scales: Floats
    smooth: list[Floats]
    located: list[Floats]


@attrs.frozen(eq=False)
class _Side:
    """A run on this side is mean + `centre` + scale exp(`width`) z, for z among `scores`."""

    centre: Regression
    width: Regression
    scores: Floats

    @classmethod
    def of(cls, at: Places, place: Ints, values: Floats) -> "_Side":
        size, residuals, widths = len(at.means), values - at.means[place], at.scales
        counts = np.bincount(place, minlength=size).astype(float)
        averages = np.bincount(place, residuals, size) / np.maximum(counts, 1)
        for _ in range(_PASSES):
            # A width is a mean absolute deviation, whose square is about half a variance.
            loss = regression.normal(averages, counts / (2 * widths**2))
            centre = regress(at.located, loss, usual=_USUAL**2)
            rest = residuals - centre.value(at.located)[place]
            totals = np.bincount(place, np.abs(rest) / at.scales[place] + _NARROWEST, size)
            loss = regression.exponential(totals.astype(float), counts)
            width = regress(at.smooth, loss, usual=_USUAL)
            widths = at.scales * np.exp(width.value(at.smooth))
        return cls(centre, width, np.sort(rest / widths[place]))

    def above(self, at: Places, threshold: float, shifts: Floats) -> Floats:
        centres = at.means + self.centre.value(at.located) + shifts * self.centre.std(at.located)
        widths = at.scales * np.exp(self.width.value(at.smooth))
        return _share_above(self.scores, (threshold - centres) / widths)


@attrs.frozen(kw_only=True, eq=False)
class RunLaw:
    """Of `sign` times an output. Its runs gave `values`, at the points `place` of `design`."""

    places: Callable[[Floats], Places]
    design: Places
    place: Ints
    values: Floats
    scores: Floats
    upper_share: Regression
    sides: tuple[_Side, _Side]

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        output: OutputModel,
        sign: int,
        points: Floats,
        place: Ints,
        values: Floats,
    ) -> "RunLaw":
        places, values = _describer(inputs, output, sign, points), sign * values
        at = places(points)
        upper = values > at.means[place]
        loss = regression.binomial(place, upper)
        return cls(
            places=places,
            design=at,
            place=place,
            values=values,
            scores=np.sort((values - at.means[place]) / at.scales[place]),
            upper_share=regress(at.smooth, loss, usual=_USUAL),
            sides=(
                _Side.of(at, place[~upper], values[~upper]),
                _Side.of(at, place[upper], values[upper]),
            ),
        )

    def log_odds(self, at: Places, threshold: float, shifts: Floats) -> Floats:
        """Of a run above `threshold` by each estimate, (2, shifts, k).

        `shifts`, a column, moves each estimate's centres by that many standard errors.
        """
        pooled = _share_above(self.scores, (threshold - at.means - shifts * at.std) / at.scales)
        lower, upper = (side.above(at, threshold, shifts) for side in self.sides)
        parted = lower + scipy.special.expit(self.upper_share.value(at.smooth)) * (upper - lower)
        return scipy.special.logit([pooled, parted])


def levels(output: OutputModel, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, its standard error, and the scale of a run's residual, which is never 0."""
    means, std = output.value(points), np.sqrt(output.predictor.variance(points))
    return means, std, np.hypot(output.noise_std(points), std) + 1e-13 * np.abs(means) + 1e-100


def _describer(
    inputs: Inputs, output: OutputModel, sign: int, design: Floats
) -> Callable[[Floats], Places]:
    seen_means, _, seen_scales = levels(output, design)
    unit, middle = np.median(seen_scales), np.median(seen_means)

    def variables(points: Floats, means: Floats, scales: Floats) -> tuple[Floats, Floats]:
        columns = zip(points.T, design.T, inputs.labels, strict=True)
        ranked = [_ranks(means, seen_means), _ranks(scales, seen_scales)]
        return np.column_stack(ranked), np.column_stack([_ranks(*each) for each in columns])

    of_levels, of_inputs = map(
        regression.process, variables(design, seen_means, seen_scales), (_LEVEL_SITES, _INPUT_SITES)
    )

    def places(points: Floats) -> Places:
        means, std, scales = levels(output, points)
        ranked, x = variables(points, means, scales)
        smooth = [np.ones((len(points), 1)), of_levels(ranked), of_inputs(x)]
        # A side may follow the mean and the scale, or keep to a course of its own.
        linear = np.column_stack([scales, np.full(len(points), unit), means - middle])
        located = [linear, scales[:, None] * smooth[1], unit * smooth[2]]
        return Places(sign * means, std, scales, smooth, located)

    return places


def _ranks(values: Floats, among: Floats, labels: tuple[object, ...] | None = None) -> Floats:
    """From 0 to 1; or for categories, corners that are 1 apart."""
    if labels is not None:
        return (values[:, None] == np.arange(len(labels))) / np.sqrt(2)
    distinct, counts = np.unique(among, return_counts=True)
    return np.interp(values, distinct, (np.cumsum(counts) - counts / 2) / len(among))


def _share_above(scores: Floats, limits: Floats) -> Floats:
    """Of the sorted `scores`, with half a run added on either side."""
    return (len(scores) - np.searchsorted(scores, limits, side="right") + 0.5) / (len(scores) + 1)
