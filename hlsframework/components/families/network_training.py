"""Training a network by Levenberg-Marquardt, with its weight decay set by the evidence.

The loss is sum_i (y_i - f_i)^2 / (noise_i + misfit spread_i) + sum_k w_k^2 / v_k. The weight from
signal s into unit t has prior variance v = a_s b_t, so an input or a unit that does not earn its
place fades away. With H the Gauss-Newton Hessian, g_k = 1 - (H^-1)_kk / v_k is how far the data
determine weight k, and MacKay's update multiplies the variance of each group of weights by
sum(w^2 / v) / sum(g). The misfit is Paule and Mandel's: it makes the first sum equal m - sum(g).
"""

from functools import cached_property

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.components.families.standard import StandardRuns
from hlsframework.models.network import Layers, Pass

_STEPS_PER_UPDATE = 3
_STILL, _CALM_UPDATES = 0.02, 2  # a move, over the fit's own squared error; and such moves to stop
_SEARCH_COST = 1.5  # a determined weight counts for more than 1, as its unit was searched for
_HYPERPRIOR = 0.5  # weights' worth of belief that a group's variance is right already
_PRUNING = 0.3  # and of belief that a signal is not needed
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-4, 1e6  # of a factor, so that a faded unit can come back
_FREE_VARIANCE = 100.0  # of the output's constant
_LEAST_MISFIT = 1e-14
_FIRST_MISFIT = 0.03  # large, so that the first steps learn the broad shape


@attrs.frozen(kw_only=True, eq=False)
class Prior:
    """The factors a of the `signals` and b of the `units`, and the `misfit`."""

    signals: Floats
    units: Floats
    misfit: float

    @cached_property
    def variances(self) -> Floats:
        variances = np.outer(self.units, self.signals)
        variances[-1, 0] = _FREE_VARIANCE
        return variances


@attrs.frozen(eq=False)
class Trial:
    """A network with these `weights`, on these `runs`."""

    layers: Layers
    runs: StandardRuns
    weights: Floats
    prior: Prior
    forward: Pass

    @classmethod
    def at(cls, layers: Layers, runs: StandardRuns, weights: Floats, prior: Prior) -> "Trial":
        return cls(layers, runs, weights, prior, layers.forward(weights, runs.z))

    @cached_property
    def residuals(self) -> Floats:
        return self.runs.means - self.runs.rows_of(self.forward.values)

    @cached_property
    def decay(self) -> Floats:
        return 1 / self.prior.variances[self.layers.connected]

    @cached_property
    def loss(self) -> float:
        misses = self.runs.precisions(self.prior.misfit) @ self.residuals**2
        return float(misses + self.decay @ self.weights[self.layers.connected] ** 2)

    def normal_equations(self) -> tuple[Floats, Floats]:
        """J'PJ and J'Pr, for the Jacobian J, the precisions P and the residuals r."""
        roots = np.sqrt(self.runs.precisions(self.prior.misfit))
        if self.runs.gradients is None:
            jacobian = self.layers.jacobian(self.weights, self.forward.signals, roots)
        else:
            jacobian = self.runs.rows_of(self.layers.jacobian(self.weights, self.forward.signals))
            jacobian *= roots
        return jacobian @ jacobian.T, jacobian @ (roots * self.residuals)

    def posterior(self, gram: Floats) -> tuple[Floats, Floats]:
        """A root R of H^-1 = R'R, and g."""
        root = scipy.linalg.lapack.dtrtri(_cholesky(gram, self.decay), lower=1)[0]
        return root, np.clip(1 - self.decay * np.einsum("ij,ij->j", root, root), 0, 1)


def first_trial(layers: Layers, runs: StandardRuns, rng: np.random.Generator) -> Trial:
    """Nearly flat. Each unit of the first layer bends gently, through one of the points."""
    weights = rng.standard_normal(layers.connected.shape) * layers.connected
    first, z = weights[: layers.first, 1 : layers.inputs], runs.z[1:]
    first *= 0.6 / np.sqrt(len(z))
    through = z[:, rng.integers(runs.count, size=layers.first)]
    weights[: layers.first, 0] = -np.sum(first * through.T, axis=1)
    weights[layers.first : -1] *= 0.5 / np.sqrt(layers.first)
    weights[-1] *= 0.05
    signals, units = np.ones(weights.shape[1]), np.ones(len(weights))
    signals[0], units[-1] = 4.0, 0.3  # a unit may bend anywhere, and the output has variance 1
    return Trial.at(
        layers, runs, weights, Prior(signals=signals, units=units, misfit=_FIRST_MISFIT)
    )


def train(trial: Trial, steps: int, *, first_update: int) -> Trial:
    """Take up to `steps` steps, and update the prior from step `first_update` on."""
    damping, earlier, calm = 1.0, trial.residuals, 0
    for step in range(steps):
        gram, pull = trial.normal_equations()
        trial, damping = _step(trial, gram, pull, damping)
        if step >= first_update and step % _STEPS_PER_UPDATE == 0:
            determined = trial.posterior(gram)[1]
            trial = attrs.evolve(trial, prior=_updated(trial, determined))
            moved = trial.runs.precisions(trial.prior.misfit) @ (trial.residuals - earlier) ** 2
            earlier, calm = trial.residuals, calm + 1 if moved < _STILL * determined.sum() else 0
            if calm == _CALM_UPDATES:
                break
    return trial


def _step(trial: Trial, gram: Floats, pull: Floats, damping: float) -> tuple[Trial, float]:
    """One step, and the next damping by Nielsen's rule."""
    connected = trial.layers.connected
    pull = pull - trial.decay * trial.weights[connected]
    for _ in range(8):
        added = damping * (1 + trial.decay)
        move = scipy.linalg.lapack.dpotrs(_cholesky(gram, trial.decay + added), pull, lower=1)[0]
        weights = trial.weights.copy()
        weights[connected] += move
        moved = Trial.at(trial.layers, trial.runs, weights, trial.prior)
        if moved.loss < trial.loss:
            gain = (trial.loss - moved.loss) / (move @ (pull + added * move))
            return moved, damping * max(1 / 3, 1 - (2 * min(gain, 1) - 1) ** 3)
        damping = float(np.clip(4 * damping, 1e-2, 1e20))
    return trial, damping


def _cholesky(gram: Floats, diagonal: Floats) -> Floats:
    matrix = gram.copy()
    # The relative ridge covers the rounding in `gram`, which has no other bound without noise.
    matrix.flat[:: len(gram) + 1] += diagonal + 1e-14 * len(gram) * gram.diagonal()
    return scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def _updated(trial: Trial, determined: Floats) -> Prior:
    cost = np.zeros(trial.weights.shape)
    cost[trial.layers.connected] = _SEARCH_COST * determined

    def rescaled(prior: Prior, factors: Floats, axis: int, pruning: float) -> Floats:
        sizes = np.sum(trial.weights**2 / prior.variances, axis=axis) + _HYPERPRIOR
        ratios = sizes / (cost.sum(axis=axis) + _HYPERPRIOR + pruning)
        return np.clip(factors * ratios, _LEAST_VARIANCE, _MOST_VARIANCE)

    prior = attrs.evolve(
        trial.prior, signals=rescaled(trial.prior, trial.prior.signals, 0, _PRUNING)
    )
    count = len(trial.residuals)
    misfit = _misfit(trial, freedom=max(count - determined.sum(), count / 10))
    return attrs.evolve(prior, units=rescaled(prior, prior.units, 1, 0), misfit=misfit)


def _misfit(trial: Trial, freedom: float) -> float:
    """A few of Newton's steps on the reciprocal of the sum, none of which falls far."""
    misfit, runs = trial.prior.misfit, trial.runs
    for _ in range(3):
        precisions = runs.precisions(misfit)
        ratios = precisions * trial.residuals**2
        slope = max(float(ratios @ (precisions * runs.spread)), 1e-300)
        move = ratios.sum() * (ratios.sum() / freedom - 1) / slope
        misfit = max(misfit + move, misfit / 10, _LEAST_MISFIT)
    return misfit
