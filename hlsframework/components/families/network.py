"""The ``network`` family."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, whole_number
from hlsframework._errors import InputError
from hlsframework.components.families.network_training import Prior, Trial, first_trial, train
from hlsframework.components.families.polynomial import PolynomialFamily
from hlsframework.components.families.standard import StandardRuns, leading_coordinates
from hlsframework.contracts import Family, FamilyContext, Predictor, RestoreContext
from hlsframework.models.blend import Blend
from hlsframework.models.coordinates import Coordinates
from hlsframework.models.network import Layers, Network

_MOST_WIDTH = 32
_MOST_COORDINATES = 30
_MOST_POINTS = 20_000
_STEPS, _SETTLING_STEPS = 60, 6  # from random weights, and of those before the prior is learnt
_FURTHER_STEPS = 13  # from a fit of most of the same points
_DISAGREEMENT = 1.3


def _width(value: object) -> int:
    if (width := whole_number(value, "width", minimum=2)) > _MOST_WIDTH:
        raise InputError(f"width={width} is above a network's limit of {_MOST_WIDTH} units.")
    return width


@attrs.frozen(kw_only=True)
class NetworkFamily:
    """Small neural networks, for thresholds, saturation, ridges and jumps.

    Each fold trains one from random weights. They all then go on with every point, and are
    averaged. `width` is the number of units in the first hidden layer; the second has half.
    """

    width: int = attrs.field(default=8, converter=_width)
    needs_linear = False
    quick = True

    def prepare(self, context: FamilyContext) -> Family | None:
        coordinates = leading_coordinates(context, _MOST_COORDINATES)
        if coordinates is None:
            return None
        return _Networks(coordinates, Layers(coordinates.size, self.width, self.width // 2))

    def fit(self, context: FamilyContext) -> Predictor:
        return (self.prepare(context) or PolynomialFamily()).fit(context)

    @staticmethod
    def restore(context: RestoreContext) -> Predictor:
        return Blend.restore(context) if "members" in context.state else Network.restore(context)


@attrs.frozen(kw_only=True, eq=False)
class _Trained(Network):
    """With the `prior` to go on from, and the number of weights that the runs `determined`."""

    prior: Prior
    determined: float


@attrs.frozen(eq=False)
class _Networks:
    coordinates: Coordinates
    layers: Layers

    def fit(self, context: FamilyContext) -> Predictor:
        runs = StandardRuns.of(context, self.coordinates, _MOST_POINTS)
        starts = [start for start in context.starts if isinstance(start, _Trained)]
        if not starts:
            trial = first_trial(self.layers, runs, context.rng)
            return self._network(context, train(trial, _STEPS, first_update=_SETTLING_STEPS))
        trials = [train(self._resumed(s, runs), _FURTHER_STEPS, first_update=0) for s in starts]
        members = tuple(self._network(context, trial) for trial in trials)
        weights = _committee_weights(trials, np.array([each.determined for each in members]))
        return Blend(members=members, weights=weights, disagreement=_DISAGREEMENT, family="network")

    def _resumed(self, start: _Trained, runs: StandardRuns) -> Trial:
        """The same function, in the units of `runs`."""
        weights = start.weights.copy()
        weights[-1] *= start.scale / runs.scale
        weights[-1, 0] += (start.centre - runs.centre) / runs.scale
        return Trial.at(self.layers, runs, weights, start.prior)

    def _network(self, context: FamilyContext, trial: Trial) -> _Trained:
        root, determined = trial.posterior(trial.normal_equations()[0])
        return _Trained(
            inputs=context.inputs,
            coordinates=self.coordinates,
            layers=self.layers,
            weights=trial.weights,
            root=root,
            centre=trial.runs.centre,
            scale=trial.runs.scale,
            misfit=_clear_misfit(trial),
            prior=trial.prior,
            determined=float(determined.sum()),
        )


def _clear_misfit(trial: Trial) -> float:
    """The misfit, less what an error of a fifth in the noise's variance would explain."""
    runs, misfit = trial.runs, trial.prior.misfit
    precisions = runs.precisions(misfit)
    return max(misfit - 0.2 * float(precisions @ runs.noise / (precisions @ runs.spread)), 0.0)


def _committee_weights(trials: list[Trial], determined: Floats) -> Floats:
    """Nearly equal, but small for a network that is stuck in a poor minimum.

    In units of the noise, a network's squared error is about its number g of determined weights,
    plus the excess of Akaike's criterion, chi^2 + 2g, over the best one's.
    """
    precisions = trials[0].runs.precisions(min(trial.prior.misfit for trial in trials))
    akaike = np.array([precisions @ trial.residuals**2 for trial in trials]) + 2 * determined
    weights = (1 + determined[akaike.argmin()] + akaike - akaike.min()) ** -2.0
    return weights / weights.sum()
