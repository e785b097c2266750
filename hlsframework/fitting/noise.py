"""The variance of one run at each point, estimated so that it does not bias the fit.

Under skewed noise a high mean comes with a high spread, so weights taken from the runs that they
weight would pull the fit down. Hence the noise function that weights a point is fitted to the
other folds, and each half of a point's runs is weighted by the spread of the other half:

    variance = (strength smooth + squares) / (strength + freedom),

which is the posterior of an inverse chi-squared prior that is centred on the smooth function.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.contracts import NoiseContext, NoiseFunction, checked
from hlsframework.fitting.output_runs import FOLDS, HeldOut, OutputRuns
from hlsframework.models.noise import LogVarianceSeries, event_variance
from hlsframework.runs.moments import Moments

_POOLINGS = np.array([0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1])
_FEWEST_TO_CROSS = 24  # estimates, below which no function is more than a constant anyway
_FAR_TAIL = 0.05  # of the mean weight
_LEVEL = 1.2  # the ratio of variances within which weights cannot bias a fit
_KNOWN_FREEDOM = 1e3
_FEWEST_PAIRS, _USUAL_STRENGTH = 8, 30.0  # points with two spreads, and the strength with fewer
_STRENGTHS = (2.0, 1e6)


@attrs.frozen(eq=False)
class Noise:
    """The variance of one run of one output: as a `function`, and at the m points.

    `expected` is the best estimate. The others are for weighting, and so allow for an event not
    yet seen: `variance` uses all of a point's runs, and ``crossed[h]``, (2, m), leaves out half h.
    `smooth` owes nothing to a point's own runs, and `floor` is the allowance for that event.
    """

    function: NoiseFunction
    expected: Floats
    variance: Floats
    crossed: Floats
    smooth: Floats
    floor: Floats

    def at(self, points: Floats, means: Floats) -> Floats:
        """The variance to weight new points by."""
        return np.maximum(self.function.variance(points, means), self.variance.min())

    def __getitem__(self, rows: Bools | Ints) -> "Noise":
        return Noise(
            self.function,
            self.expected[rows],
            self.variance[rows],
            self.crossed[:, rows],
            self.smooth[rows],
            self.floor[rows],
        )


def first_noise(runs: OutputRuns, *, rough: bool) -> Noise:
    """Before any fit: what the user knows, or else what the replicates show.

    A `rough` estimate, which serves a pilot fit only, is spared the folds.
    """
    no_fit = np.zeros(len(runs))
    if runs.known_std is None:
        return _smoothed(runs, no_fit, rough=rough)
    known, freedom = runs.known_std**2, np.full(len(runs), _KNOWN_FREEDOM)
    function = _fitted(runs, no_fit, known * freedom, freedom, freedom > 0)
    return Noise(function, known, known, np.tile(known, (2, 1)), known, 0 * known)


def noise_is_settled(runs: OutputRuns, noise: Noise) -> bool:
    """Whether a fit could add nothing: the noise is known, or the replicates show that it is 0."""
    replicates = runs.freedom.sum()
    # Outputs that take few values can agree by chance.
    could_have_varied = len(np.unique(runs.means)) > len(runs) / 2 or replicates >= len(runs)
    return runs.known_std is not None or bool(
        replicates and could_have_varied and not noise.expected.any()
    )


def refined_noise(
    runs: OutputRuns, noise: Noise, held_out: HeldOut, means: Floats, misfit: float = 0.0
) -> Noise:
    """With the fitted `means` as a variable, and with what the residuals add to the replicates.

    A residual r has the variance n + u, from the noise n in the mean and the fit's own error u.
    So r^2 n / (n + u) estimates n, and is given the share n / (n + u) of a degree of freedom. The
    part `misfit` of u looks just like noise, and is taken for noise as far as the replicates allow.
    """
    if noise_is_settled(runs, noise):
        return noise
    own = noise.variance / runs.counts
    doubtful = np.minimum(misfit / runs.weights, held_out.variances)
    if own.any() and (replicates := runs.freedom.sum()):
        most = replicates / scipy.special.chdtri(replicates, 0.975)
        doubtful = np.minimum(doubtful, (most - 1) * own)
    total = own + held_out.variances
    shares: Floats = np.divide(own + doubtful, total, out=np.ones(len(runs)), where=total > 0)
    shares = np.maximum(shares, 0.02 if not own.any() else 1e-6)
    # Far out in a tail a fit is allowed to be wild, and its residuals say nothing of the noise.
    shares[runs.weights < _FAR_TAIL * runs.weights.mean()] = 0
    squares = runs.counts * (shares * (runs.means - held_out.values)) ** 2
    return _smoothed(runs, means, (squares, shares))


def noise_about(runs: OutputRuns, means: Floats, residuals: Floats | None, *, rough: bool) -> Noise:
    """From the replicates, and from any `residuals`, which are taken for noise in full."""
    further = None if residuals is None else (runs.counts * residuals**2, np.ones(len(runs)))
    return _smoothed(runs, means, further, rough=rough)


def _smoothed(
    runs: OutputRuns,
    means: Floats,
    further: tuple[Floats, Floats] | None = None,
    *,
    rough: bool = False,
) -> Noise:
    """From the replicates, and any `further` squares with their degrees of freedom."""
    squares, freedom = runs.squares, runs.freedom.astype(float)
    if further is not None:
        squares, freedom = squares + further[0], freedom + further[1]
    if not squares.any():
        none = np.zeros(len(runs))
        constant = LogVarianceSeries.constant(0.0, runs.points.shape[1])
        return Noise(constant, none, none, np.tile(none, (2, 1)), none, none)
    function = _fitted(runs, means, squares, freedom, freedom > 0)
    smooth = seen = function.variance(runs.points, means)
    level = seen.max() <= _LEVEL * seen.min()
    if not (rough or level or np.count_nonzero(freedom) < _FEWEST_TO_CROSS):
        smooth, pooled_variance, share = _cross_fitted(
            runs, function, means, squares, freedom, replicates_only=further is None
        )
        smooth, seen = (each + share * (pooled_variance - each) for each in (smooth, seen))
        if share == 1 and isinstance(function, LogVarianceSeries):
            function = LogVarianceSeries.constant(pooled_variance, runs.points.shape[1])
    halves, pooled = runs.replicates, runs.replicates.pooled()
    grain = event_variance(runs.squares[runs.freedom > 0], pooled.count)
    errors = (halves.variance[..., 0] - smooth[:, None]) / (smooth + grain + 1e-300)[:, None]
    strength = _strength(errors, halves.freedom)

    def moderated(own: Moments, prior: Floats) -> Floats:
        return (strength * prior + own.squares[:, 0]) / (strength + own.freedom)

    floor = grain / 4
    crossed = np.maximum([moderated(halves[:, half], smooth) for half in (1, 0)], floor)
    variance = np.maximum(moderated(pooled, smooth), floor)
    return Noise(function, moderated(pooled, seen), variance, crossed, smooth, floor)


def _cross_fitted(
    runs: OutputRuns,
    function: NoiseFunction,
    means: Floats,
    squares: Floats,
    freedom: Floats,
    *,
    replicates_only: bool,
) -> tuple[Floats, float, float]:
    """At each point the function of the other folds; the pooled variance; and its due share.

    Rare large runs make a function wild: quiet wherever none happened to fall. So it is to be
    mixed with the pooled variance, in the proportion of least held-out `_deviance`, in which a
    point in a tail counts only as the input law does.
    """
    seen, weights = freedom > 0, np.minimum(runs.weights / runs.weights.mean(), 1)
    pooled = float(weights @ squares / (weights @ freedom))
    smooth = np.empty(len(runs))
    for fold in range(FOLDS):
        held = runs.folds % FOLDS == fold
        others = (
            _fitted(runs, means, squares, freedom, seen & ~held)
            if (seen & ~held).any()
            else function
        )
        smooth[held] = others.variance(runs.points[held], means[held])
    mixtures = (
        np.maximum(smooth + share * (pooled - smooth), 1e-30 * pooled) for share in _POOLINGS
    )
    deviances = [
        weights
        @ (
            _deviance_of_halves(runs.replicates, v)
            if replicates_only
            else _deviance(v, squares, freedom)
        )
        for v in mixtures
    ]
    return smooth, pooled, float(_POOLINGS[np.argmin(deviances)])


def _deviance(variances: Floats, squares: Floats, freedom: Floats) -> Floats:
    """The gamma deviance, squares / v + freedom log v, of the `variances` v at each point."""
    return squares / variances + freedom * np.log(variances)


def _deviance_of_halves(halves: Moments, variances: Floats) -> Floats:
    """The same, where each half of a point's replicates is judged with the other half known.

    A function that is merely too low somewhere is then mended by the other half, and costs little.
    A rare run is in one half only, and costs in full.
    """
    squares, freedom, least = halves.squares[..., 0], halves.freedom.astype(float), _STRENGTHS[0]
    known = (least * variances[:, None] + squares[:, ::-1]) / (least + freedom[:, ::-1])
    return np.sum(_deviance(known, squares, freedom), axis=1)


def _fitted(
    runs: OutputRuns, means: Floats, squares: Floats, freedom: Floats, rows: Bools
) -> NoiseFunction:
    context = NoiseContext(
        inputs=runs.recipe.inputs,
        points=runs.points[rows],
        counts=runs.counts[rows],
        means=means[rows],
        variances=squares[rows] / freedom[rows],
        freedom=freedom[rows],
        rng=runs.rng(),
        output=runs.output,
    )
    return checked.fit_noise(runs.recipe.noise, context)


def _strength(errors: Floats, freedom: Ints) -> float:
    """The degrees of freedom that the smooth function is worth beside a point's own runs.

    `errors`, (m, 2), are the relative errors of each half's sample variance. The mean of their
    product is the variance b of the real differences from the function, and the mean square of
    their difference gives the sampling variance c / freedom. The strength is c / b.
    """
    both = freedom.min(axis=1) > 0
    if both.sum() < _FEWEST_PAIRS:
        return _USUAL_STRENGTH
    first, second = np.minimum(errors[both].T, 1e30)
    scatter = (1 / freedom[both]).sum(axis=1)
    weights = 1 / (scatter + 0.2) ** 2  # 0.2 stands for the real differences, so none dominates
    weights /= weights.sum()
    shared = weights @ (first * second)
    shared -= np.linalg.norm(weights * (first * second - shared))  # one standard error
    sampling = max(2.0, float(weights @ ((first - second) ** 2 / scatter)))  # 2 if normal
    return float(np.clip(sampling / max(shared, 1e-9), *_STRENGTHS))
