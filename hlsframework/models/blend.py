"""A weighted mean of predictors."""

from collections.abc import Callable, Iterable

import attrs
import numpy as np

from hlsframework._arrays import Floats, State
from hlsframework.contracts import Predictor, RestoreContext
from hlsframework.models.saved import restored


@attrs.frozen(kw_only=True, eq=False)
class Blend:
    """The predictor f = sum_j w_j f_j, for `weights` that are positive and sum to 1.

    Its variance is sum_j w_j (var_j + `disagreement` (f_j - f)^2). The second part is large just
    where the members' assumptions matter, as at a kink. `family` names the family that made the
    blend, if one did.
    """

    members: tuple[Predictor, ...]
    weights: Floats
    disagreement: float
    family: str | None = None

    def value(self, points: Floats) -> Floats:
        return self._mean(member.value(points) for member in self.members)

    def gradient(self, points: Floats) -> Floats:
        return self._mean(member.gradient(points) for member in self.members)

    def variance(self, points: Floats) -> Floats:
        own = self._mean(member.variance(points) for member in self.members)
        return own + self.disagreement * self._departures(points) ** 2 @ self.weights

    def draws(self, count: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        own, roots = [member.draws(count, rng) for member in self.members], np.sqrt(self.weights)
        leanings = (
            np.sqrt(self.disagreement) * roots[:, None] * rng.standard_normal((len(own), count))
        )

        def drawn(points: Floats) -> Floats:
            parts = (root * each(points) for root, each in zip(roots, own, strict=True))
            return sum(parts, self._departures(points) @ leanings)

        return drawn

    def state(self) -> State:
        return {
            "family": self.family,
            "members": [member.state() for member in self.members],
            "weights": self.weights,
            "disagreement": self.disagreement,
        }

    @classmethod
    def restore(cls, context: RestoreContext) -> "Blend":
        state = context.state
        return cls(
            members=tuple(restored("family", member, context) for member in state["members"]),
            weights=state["weights"],
            disagreement=state["disagreement"],
            family=state["family"],
        )

    def _mean(self, parts: Iterable[Floats]) -> Floats:
        return np.asarray(sum(w * part for w, part in zip(self.weights, parts, strict=True)))

    def _departures(self, points: Floats) -> Floats:
        """f_j - f, (k, members)."""
        values = np.column_stack([member.value(points) for member in self.members])
        return values - (values @ self.weights)[:, None]
