"""The law of one run at any point, from the single runs and with no assumed family.

There are two estimates. The first takes the noise to have one shape everywhere: that of all the
standardised residuals. The second lets the shape change, as where an outbreak may or may not take
off. It parts the high runs from the low ones, and gives each side its own share, centre and width
as smooth functions, with the shape of its own standardised residuals.
"""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.analysis.decisions import regression
from hlsframework.analysis.decisions.regression import Regression, ranks, regress
from hlsframework.contracts import Inputs
from hlsframework.models.record import OutputModel

_LEVEL_SITES, _INPUT_SITES = 48, 128
_USUAL = 0.1  # the size of a change of shape, before the runs are seen
_NARROWEST = 1e-3  # a side's width over the noise, should all its runs be equal
_NEAREST = 0.1  # a side's centre to the mean, in scales: as for an event of 1 run in 100
_PASSES = 3  # each parts and weights the runs by the one before; a fourth changes little
_ORDERS = 4  # ways in which a law may change: roughly its centre, width, skew and tails
_SIZES = np.geomspace(0.005, 1, 40)  # of each such change, equally likely before the runs are seen
_LOG_ODDS = np.sqrt(3)  # the change in the log odds at the median, for a change of 1 in t_1


@attrs.frozen(eq=False)
class Places:
    """At some points: the `means`, their `std`, and the `scales` of residuals.

    `smooth` has blocks of features: a constant, functions of (mean, scale), and of (mean, x).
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
    def of(cls, at: Places, place: Ints, residuals: Floats, widths: Floats) -> "_Side":
        """From the `residuals` of its runs, weighted by a first guess of the `widths`."""
        size = len(at.means)
        counts = np.bincount(place, minlength=size).astype(float)
        averages = np.bincount(place, residuals, size) / np.maximum(counts, 1)
        # A width is a mean absolute deviation, whose square is about half a variance.
        loss = regression.normal(averages, counts / (2 * widths**2))
        centre = regress(at.located, loss, usual=_USUAL**2)
        rest = (residuals - centre.value(at.located)[place]) / at.scales[place]
        totals = np.bincount(place, np.abs(rest) + _NARROWEST, size).astype(float)
        width = regress(at.smooth, regression.exponential(totals, counts), usual=_USUAL)
        return cls(centre, width, np.sort(rest / np.exp(width.value(at.smooth))[place]))

    def widths(self, at: Places) -> Floats:
        return at.scales * np.exp(self.width.value(at.smooth))

    def above(self, at: Places, threshold: float, shifts: Floats) -> Floats:
        centres = at.means + self.centre.value(at.located) + shifts * self.centre.std(at.located)
        return _share_above(self.scores, (threshold - centres) / self.widths(at))


@attrs.frozen(kw_only=True, eq=False)
class RunLaw:
    """Of `sign` times an output. Its runs gave `values`, at the points `place` of `design`.

    `unlikeness` is how far the law of the standardised residuals, `scores`, may differ from one
    point to another, in log odds.
    """

    places: Callable[[Floats], Places]
    design: Places
    place: Ints
    values: Floats
    scores: Floats
    unlikeness: float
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
        scores = (values - at.means[place]) / at.scales[place]
        sides, upper = _parted(at, place, values - at.means[place])
        loss = regression.binomial(place, upper, offsets=_balance(at, sides))
        return cls(
            places=places,
            design=at,
            place=place,
            values=values,
            scores=np.sort(scores),
            unlikeness=_unlikeness(at, place, scores),
            upper_share=regress(at.smooth, loss, usual=_USUAL),
            sides=sides,
        )

    def log_odds(self, at: Places, threshold: float, shifts: Floats) -> Floats:
        """Of a run above `threshold` by each estimate, (2, shifts, k).

        `shifts`, a column, moves each estimate's centres by that many standard errors.
        """
        pooled = _share_above(self.scores, (threshold - at.means - shifts * at.std) / at.scales)
        lower, upper = (side.above(at, threshold, shifts) for side in self.sides)
        share = scipy.special.expit(_balance(at, self.sides) + self.upper_share.value(at.smooth))
        return scipy.special.logit([pooled, lower + share * (upper - lower)])


def _parted(at: Places, place: Ints, residuals: Floats) -> tuple[tuple[_Side, _Side], Bools]:
    """The two sides, and which runs are on the upper one.

    They are parted at the mean, and then midway between their centres, as in k-means. For where
    one of two peaks is rare, the mean lies inside the other.
    """
    border, widths = np.zeros(len(at.means)), [at.scales, at.scales]
    for _ in range(_PASSES):
        upper = residuals > border[place]
        low, high = (
            _Side.of(at, place[own], residuals[own], guess)
            for own, guess in zip([~upper, upper], widths, strict=True)
        )
        border = (low.centre.value(at.located) + high.centre.value(at.located)) / 2
        widths = [low.widths(at), high.widths(at)]
    return (low, high), upper


def _balance(at: Places, sides: tuple[_Side, _Side]) -> Floats:
    """The log odds of the upper side at which the sides' centres average to the fitted mean.

    With the centres d below and u above it, the odds are d / u. So the share gains from the fit
    of the mean, which has seen every run and may be far more flexible than these features.
    """
    lower, upper = (side.centre.value(at.located) / at.scales for side in sides)
    return np.log(np.maximum(-lower, _NEAREST) / np.maximum(upper, _NEAREST))


def moments(output: OutputModel, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, its standard error, and the noise, which is spared predicting the mean again."""
    means = output.value(points)
    variances = output.predictor.variance(points), output.noise.variance(points, means)
    return means, np.sqrt(variances[0]), np.sqrt(variances[1])


def levels(output: OutputModel, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, its standard error, and the scale of a run's residual, which is never 0."""
    means, std, noise = moments(output, points)
    return means, std, np.hypot(noise, std) + 1e-13 * np.abs(means) + 1e-100


def _unlikeness(at: Places, place: Ints, scores: Floats) -> float:
    """By Neyman's smooth alternatives to one law, under which the ranks u of `scores` are uniform.

    At x their density is 1 + sum_k t_k(x) P_k(u), for orthonormal Legendre polynomials P_k, so a
    run's P_k(u) observes t_k(x) with unit noise. Each t_k is a normal process of size s_k. Along
    an axis of its features with information l, the runs' score z has variance l (1 + s^2 l), which
    gives the posterior of s_k and the Bayes factor against one law, whose prior chance is a half.
    The result is the posterior's root mean square, so it stays large while the runs are few.
    """
    u = (scipy.stats.rankdata(scores) - 0.5) / len(scores)
    legendre = np.polynomial.legendre.legvander(2 * u - 1, _ORDERS)[:, 1:]
    sums = np.column_stack([np.bincount(place, each) for each in legendre.T])
    sums *= np.sqrt(2 * np.arange(1, _ORDERS + 1) + 1)
    features, counts = np.hstack(at.smooth[1:]) / np.sqrt(2), np.bincount(place)
    features -= np.average(features, axis=0, weights=counts)
    information, axes = np.linalg.eigh(features.T * counts @ features)
    squares, sizes = (axes.T @ (features.T @ sums)) ** 2, _SIZES[:, None]
    growth = 1 + sizes**2 * information
    logs = ((sizes**2 / growth) @ squares - np.log(growth).sum(axis=1, keepdims=True)) / 2
    log_factor = np.sum(scipy.special.logsumexp(logs, axis=0) - np.log(len(sizes)))
    mean_square = np.sum(sizes**2 * scipy.special.softmax(logs, axis=0))
    return _LOG_ODDS * float(
        np.sqrt(scipy.special.expit(log_factor) * mean_square + _SIZES[0] ** 2)
    )


def _describer(
    inputs: Inputs, output: OutputModel, sign: int, design: Floats
) -> Callable[[Floats], Places]:
    seen_means, _, seen_scales = levels(output, design)
    unit, middle = np.median(seen_scales), np.median(seen_means)

    def variables(points: Floats, means: Floats, scales: Floats) -> tuple[Floats, Floats]:
        columns = zip(points.T, design.T, inputs.labels, strict=True)
        x, level = [ranks(*each) for each in columns], ranks(means, seen_means)
        # The mean turns fastest where the law does, so it counts as much as all the inputs.
        warped = np.column_stack([np.sqrt(len(x)) * level, *x])
        return np.column_stack([level, ranks(scales, seen_scales)]), warped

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


def _share_above(scores: Floats, limits: Floats) -> Floats:
    """Of the sorted `scores`, with half a run added on either side."""
    return (len(scores) - np.searchsorted(scores, limits, side="right") + 0.5) / (len(scores) + 1)
