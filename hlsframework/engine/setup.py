"""A study's problem and components, checked before any run."""

from numbers import Real
from typing import Any

import attrs
import numpy as np

from hlsframework import contracts
from hlsframework._arrays import whole_number
from hlsframework._errors import InputError
from hlsframework.contracts.given_gradients import check_gradient_inputs, chosen_inputs
from hlsframework.engine.methods import Method, method_named
from hlsframework.fitting.recipe import Recipe, make_recipe, optional_component
from hlsframework.inputs.law import as_inputs

MAX_BUDGET = 2_000_000_000  # the seeds above it are kept for a basis's own use


@attrs.frozen(kw_only=True, eq=False)
class Setup:
    """The arguments of a study, resolved: how to choose the runs, and the `recipe` to fit them."""

    recipe: Recipe
    budget: int
    method: Method
    oracle: contracts.Oracle | None
    sampler: contracts.Sampler
    allocator: contracts.Allocator
    n_points: int | None
    pilot: int | None
    tolerance: float | None

    @property
    def inputs(self) -> contracts.Inputs:
        return self.recipe.inputs

    @property
    def space(self) -> contracts.Space:
        return self.recipe.space

    @property
    def draws(self) -> str | None:
        """ "sobol", "independent", or None for Sobol draws as long as they help."""
        if not getattr(self.oracle, "takes_sobol", False):
            return "independent"
        return getattr(self.oracle, "draws", None) or (
            None if self.method.adaptive else "independent"
        )

    @property
    def key(self) -> int:
        return self.recipe.key


def make_setup(
    inputs: Any,
    *,
    budget: Any,
    key: int,
    method: str = "auto",
    oracle: Any = None,
    sampler: Any = None,
    allocator: Any = None,
    n_points: Any = None,
    pilot: Any = None,
    noise_std: Any = None,
    tolerance: Any = None,
    **fitting: Any,
) -> Setup:
    """Check the arguments, cheapest first. `fitting` holds the components for `make_recipe`."""

    law, preset = as_inputs(inputs), method_named(method)
    budget = whole_number(budget, "budget", minimum=1)
    if budget > MAX_BUDGET:
        raise InputError(f"budget={budget:,} is above the limit of {MAX_BUDGET:,} runs.")
    if tolerance is not None and not preset.adaptive:
        raise InputError(
            f"Method {method!r} plans its runs in advance, so it cannot stop at a tolerance. "
            "Use method 'auto', or leave tolerance out."
        )
    n_points = None if n_points is None else whole_number(n_points, "n_points", minimum=1)
    pilot = None if pilot is None else whole_number(pilot, "pilot", minimum=2)
    noise_std = noise_std if callable(noise_std) else _size(noise_std, "noise_std")
    tolerance = _size(tolerance, "tolerance")
    allocator = optional_component("allocator", allocator, preset.allocator)
    if callable(oracle) and not isinstance(oracle, contracts.Oracle):
        oracle = {"name": "batch", "fn": oracle}
    oracle, sampler = optional_component("oracle", oracle), optional_component("sampler", sampler)
    check_gradient_inputs(chosen_inputs(getattr(oracle, "gradients", False), law.names), law)
    recipe = make_recipe(
        law,
        budget=budget,
        key=key,
        method_name=method,
        default_decoder=preset.decoder,
        adaptive=preset.adaptive,
        oracle=oracle,
        noise_std=noise_std,
        **fitting,
    )
    return Setup(
        recipe=recipe,
        budget=budget,
        method=preset,
        oracle=oracle,
        sampler=optional_component("sampler", sampler, preset.sampler_for(recipe.space)),
        allocator=allocator,
        n_points=n_points,
        pilot=pilot,
        tolerance=tolerance,
    )


def study_key(rng: Any) -> int:
    """The root of a study's randomness, from anything that ``numpy.random.default_rng`` takes."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise InputError(
            f"rng={rng!r} is not a seed. Give a whole number from 0 up, or a numpy Generator."
        ) from None


def _size(value: object, name: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{name} must be a finite number that is not negative, not {value!r}.")
    return float(value)
