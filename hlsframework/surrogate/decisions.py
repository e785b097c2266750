"""The members of `Surrogate` that lead to a decision."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import HLSWarning
from hlsframework._threads import one_thread
from hlsframework.analysis.decisions import named
from hlsframework.analysis.decisions.inversion import Calibration
from hlsframework.analysis.decisions.optimum import Optimum
from hlsframework.models.named import NamedOutputs
from hlsframework.models.record import FittedModel, drop_lone_output
from hlsframework.tables.points import as_points, warn_outside

_Result = TypeVar("_Result", Optimum, Calibration)


class Decisions:
    """A base of `Surrogate`. An `output` is a name or a number, and a lone one needs neither."""

    __slots__ = ()
    _model: FittedModel

    @property
    def _outputs(self) -> NamedOutputs:
        raise NotImplementedError

    def draws(self, x: Any, n: int, rng: Any = None) -> Floats:
        """`n` plausible mean functions at `x`: (n, k), or (n, k, outputs).

        They scatter about the prediction by `std`, and each is one function: the same `n` and
        seed `rng` give the same functions at other points.
        """
        points, single = self._points(x)
        draws = named.mean_draws(self._outputs, points, n, rng)
        return drop_lone_output(draws[0] if single else np.swapaxes(draws, 0, 1))

    def minimize(
        self,
        output: str | int | None = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        subject_to: Mapping[str, tuple[float | None, float | None]] | None = None,
        level: float = 0.95,
    ) -> Optimum:
        """The inputs at which the mean of `output` is least, by a global search.

        `fixed` holds some inputs at given values. `subject_to` gives (low, high) for the means of
        outputs, with None for no bound. The result has the `point`, its `value` and an `interval`
        at `level`. The same request always gives the same result.
        """
        return self._decide(named.best, output, 1, fixed=fixed, subject_to=subject_to, level=level)

    def maximize(
        self,
        output: str | int | None = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        subject_to: Mapping[str, tuple[float | None, float | None]] | None = None,
        level: float = 0.95,
    ) -> Optimum:
        """As `minimize`, for the greatest mean."""
        return self._decide(named.best, output, -1, fixed=fixed, subject_to=subject_to, level=level)

    def calibrate(
        self,
        observed: Mapping[str, Any],
        *,
        measurement_std: float | Mapping[str, float] = 0,
        fixed: Mapping[str, Any] | None = None,
        n: int = 2000,
        rng: Any = None,
    ) -> Calibration:
        """`n` posterior draws of the inputs that are not `fixed`, with their law as the prior.

        `observed` gives, by output, the result of one run or a list from several runs at the same
        inputs. `measurement_std` is the error in observing them, for all outputs or by name. It
        adds to the simulator's noise and the fit's own error, and all three are taken as normal.
        A curve's result is a value for each place on its grid.
        """
        return self._decide(
            named.calibrate, observed, measurement_std=measurement_std, fixed=fixed, n=n, rng=rng
        )

    def probability(
        self,
        x: Any,
        *,
        above: float | None = None,
        below: float | None = None,
        output: str | int | None = None,
    ) -> Any:
        """The chance that one run at `x` gives strictly more than `above`, or less than `below`.

        It is learnt from the single runs that the model keeps, whatever the law of their noise.
        """
        points, single = self._points(x)
        with one_thread():
            chance = named.chance(self._outputs, output, above, below).at(points, 0.5)[0]
        return float(chance[0]) if single else chance

    def probability_interval(
        self,
        x: Any,
        *,
        above: float | None = None,
        below: float | None = None,
        output: str | int | None = None,
        level: float = 0.95,
    ) -> tuple[Any, Any]:
        """(low, high) for `probability`."""
        points, single = self._points(x)
        with one_thread():
            _, low, high = named.chance(self._outputs, output, above, below).at(points, level)
        return (float(low[0]), float(high[0])) if single else (low, high)

    def _points(self, x: Any) -> tuple[Floats, bool]:
        points, single = as_points(x, self._model.inputs)
        warn_outside(points, self._model.inputs, stacklevel=3)
        return points, single

    def _decide(self, decision: Callable[..., _Result], *request: Any, **options: Any) -> _Result:
        with one_thread():
            result = decision(self._outputs, *request, **options)
        for message in result.warnings:
            warnings.warn(message, HLSWarning, stacklevel=3)
        return result
