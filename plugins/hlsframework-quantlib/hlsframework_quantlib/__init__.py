"""Heston option prices by QuantLib's Monte Carlo engine, as an hlsframework oracle."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, ClassVar

import attrs
import numpy as np
import scipy

from hlsframework import InputError, hookimpl
from hlsframework.contracts import Batch, Outcome

__all__ = ["Heston"]

_DEFAULTS = {
    "spot": 100.0,
    "strike": 100.0,
    "maturity": 1.0,
    "rate": 0.03,
    "dividend": 0.0,
    "v0": 0.04,
    "kappa": 1.5,
    "theta": 0.04,
    "sigma": 0.3,
    "rho": -0.7,
}


@attrs.frozen(kw_only=True)
class Heston:
    """The price of a European option under the Heston model, from a few QuantLib paths.

    The study's inputs are any of spot, strike, maturity, rate, dividend, v0, kappa, theta, sigma
    and rho. One run averages `paths` paths of `steps` time steps; `payoff` is "call" or "put".

    With ``paths=1``, the study draws each path's random numbers, and so can use Sobol draws. The
    run then also gives its derivatives by the spot and the strike.
    """

    payoff: str = "call"
    paths: int = 100
    steps: int = 32

    example_inputs: ClassVar = {"strike": (80, 120), "maturity": (0.5, 2)}

    def __attrs_post_init__(self) -> None:
        if self.payoff not in ("call", "put"):
            raise InputError(f"payoff must be 'call' or 'put', not {self.payoff!r}.")
        for name, value, least in (("paths", self.paths, 1), ("steps", self.steps, 1)):
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")

    @property
    def takes_sobol(self) -> bool:
        return self.paths == 1

    def run(self, batch: Batch) -> list[float] | Outcome:
        if self.paths == 1:
            return self._single_paths(batch)
        return [self._simulate(batch.row(i), int(seed)) for i, seed in enumerate(batch.seeds)]

    def exact(self, **inputs: float) -> float:
        """The semi-analytic price, which the runs' mean nears as `steps` grows."""
        import QuantLib as ql

        option, process = self._contract(inputs)
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
        return option.NPV()

    def _simulate(self, inputs: Mapping[str, float], seed: int) -> float:
        import QuantLib as ql

        option, process = self._contract(inputs)
        sizes = {"timeSteps": int(self.steps), "requiredSamples": int(self.paths)}
        engine = ql.MCEuropeanHestonEngine(process, "pseudorandom", seed=seed, **sizes)
        option.setPricingEngine(engine)
        return option.NPV()

    def _single_paths(self, batch: Batch) -> Outcome:
        # Sobol points are most even in their first coordinates, so those get the slowest cosines.
        waves = scipy.special.ndtri(batch.uniform(2 * self.steps)).reshape(-1, self.steps, 2)
        shocks = scipy.fft.idct(waves, axis=1, norm="ortho").tolist()
        given = [_parameters(batch.row(i)) for i in range(len(batch))]
        ends = np.array(list(map(self._final_spot, given, shocks)))
        spot, strike, rate, maturity = (
            np.array([each[name] for each in given])
            for name in ("spot", "strike", "rate", "maturity")
        )
        side = 1 if self.payoff == "call" else -1
        paid = side * np.exp(-rate * maturity) * (side * (ends - strike) > 0)
        # The final spot is proportional to the first, and does not depend on the strike.
        return Outcome(
            paid * (ends - strike), gradients={"spot": paid * ends / spot, "strike": -paid}
        )

    def _final_spot(self, inputs: Mapping[str, float], shocks: list[list[float]]) -> float:
        process = self._contract(inputs)[1]
        state = process.initialValues()
        for step, shock in enumerate(shocks):
            state = process.evolve(step / self.steps, state, 1 / self.steps, shock)
        return state[0]

    def _contract(self, inputs: Mapping[str, float]) -> tuple[Any, Any]:
        """The option and its process, made afresh because QuantLib's objects do not pickle."""
        import QuantLib as ql

        given = _parameters(inputs)
        # QuantLib's maturities are whole days, so time is rescaled to make this one a year.
        scaled = {name: value * given["maturity"] for name, value in given.items()}
        today = ql.Settings.instance().evaluationDate
        curves = [
            ql.YieldTermStructureHandle(ql.FlatForward(today, scaled[name], ql.Actual365Fixed()))
            for name in ("rate", "dividend")
        ]
        spot = ql.QuoteHandle(ql.SimpleQuote(given["spot"]))
        variance = [scaled[name] for name in ("v0", "kappa", "theta", "sigma")]
        side = ql.Option.Call if self.payoff == "call" else ql.Option.Put
        payoff = ql.PlainVanillaPayoff(side, given["strike"])
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        return option, ql.HestonProcess(*curves, spot, *variance, given["rho"])


def _parameters(inputs: Mapping[str, float]) -> dict[str, float]:
    for name, value in inputs.items():
        if name not in _DEFAULTS:
            raise InputError(f"The Heston model has no {name!r}. It has: {', '.join(_DEFAULTS)}.")
        low = -1 if name == "rho" else -math.inf if name in ("rate", "dividend") else 0
        high = 1 if name == "rho" else math.inf
        if not low < value < high:
            raise InputError(f"{name} is {value}. Keep that input inside ({low}, {high}).")
    return _DEFAULTS | {name: float(value) for name, value in inputs.items()}


@hookimpl
def hls_oracles() -> dict[str, type]:
    return {"heston": Heston}
