"""How runs are to be fitted: the input law, the space and the components, all checked."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from hlsframework import contracts
from hlsframework._arrays import Floats, Ints
from hlsframework._errors import InputError
from hlsframework._streams import Stream, stream
from hlsframework.contracts import checked, registry
from hlsframework.contracts.batch import MAX_SEED, run_seeds

# Small networks do better where the signal is weak, and large ones where it is intricate.
# The kernel is left out: beside these it gained nothing on generated problems, at any budget.
DEFAULT_FAMILIES = ("polynomial", "link", "network", {"name": "network", "width": 4})


@attrs.frozen(kw_only=True, eq=False)
class Recipe:
    """`key` is the root of all randomness, and `noise_std` is the user's, if it is known.

    `adaptive` is False for a published method, which weights by the noise that it is given.
    `families` are those to blend, with their names, and none if the linear fit is pinned. If the
    user left the choice to us, some may be passed over where they cannot help. Fits are in
    multiples of `unit`, but a projector works in the user's units.
    """

    inputs: contracts.Inputs
    key: int
    method_name: str
    adaptive: bool
    space: contracts.Space
    decoder: contracts.Decoder
    projector: contracts.Projector | None
    families: tuple[tuple[str, contracts.Family], ...]
    chooses_families: bool
    noise: contracts.NoiseModel
    noise_std: float | Callable[[Floats], Any] | None
    unit: float = 1.0

    def project(self, space: contracts.Space, start: Floats, output: int) -> contracts.Projection:
        if self.projector is None:
            return contracts.Projection(start)
        rng, unit = stream(self.key, Stream.PROJECTOR), self.unit
        context = contracts.ProjectorContext(
            inputs=self.inputs, space=space, coefficients=unit * start, rng=rng, output=output
        )
        found = checked.project(self.projector, context)
        return attrs.evolve(
            found,
            coefficients=found.coefficients / unit,
            lower=found.lower / unit,
            upper=found.upper / unit,
        )


def make_recipe(
    inputs: contracts.Inputs,
    *,
    budget: int,
    key: int = 0,
    method_name: str = "auto",
    default_decoder: str = "auto",
    adaptive: bool = True,
    oracle: contracts.Oracle | None = None,
    basis: Any = None,
    decoder: Any = None,
    projector: Any = None,
    families: Any = None,
    noise: Any = None,
    noise_std: float | Callable[[Floats], Any] | None = None,
) -> Recipe:
    """Resolve the user's components, and build the space for a study of `budget` runs."""

    def spare_seeds(count: int) -> Ints:
        return run_seeds(key, MAX_SEED - 1 - np.arange(count))

    pinned = not adaptive or any(each is not None for each in (basis, decoder, projector))
    named = _families(families, adaptive=adaptive, pinned=pinned, constrained=projector is not None)
    noise = optional_component("noise", noise, "auto" if adaptive else "inputs")
    decoder = optional_component("decoder", decoder, default_decoder)
    projector = optional_component("projector", projector)
    context = contracts.BasisContext(
        inputs=inputs,
        budget=budget,
        rng=stream(key, Stream.BASIS),
        oracle=oracle,
        seeds=spare_seeds,
        adaptive=adaptive,
    )
    space = checked.build(optional_component("basis", basis, "polynomial"), context)
    recipe = Recipe(
        inputs=inputs,
        key=key,
        method_name=method_name,
        adaptive=adaptive,
        space=space,
        decoder=decoder,
        projector=projector,
        families=named,
        chooses_families=families is None,
        noise=noise,
        noise_std=noise_std,
    )
    recipe.project(space, np.zeros(space.size), 0)  # so that it can refuse before any run
    return recipe


def _families(
    given: Any, *, adaptive: bool, pinned: bool, constrained: bool
) -> tuple[tuple[str, contracts.Family], ...]:
    if given is None:
        given = () if pinned else DEFAULT_FAMILIES
    elif not (given := given if isinstance(given, list | tuple) else [given]):
        raise InputError(
            "families is empty. Name one at least, such as 'polynomial', or leave it out."
        )
    families = [contracts.resolve("family", each) for each in given]
    named = tuple((_name_of(family), family) for family in families)
    linear_only = all(name == "polynomial" for name, _ in named)
    if not linear_only and (constrained or not adaptive):
        reason = "A projector constrains" if constrained else "A published method makes"
        raise InputError(
            f"{reason} only the linear fit, so it cannot be blended with other families. Leave out "
            f"families, or {'the projector' if constrained else 'use method auto'}."
        )
    return () if linear_only and pinned else named


def _name_of(family: contracts.Family) -> str:
    registered = registry.entries("family").items()
    return next(
        (name for name, e in registered if e.factory is type(family)), type(family).__name__
    )


def optional_component(kind: str, given: Any, default: Any = None) -> Any:
    """The component that is `given`, else the `default`, else None."""
    chosen = default if given is None else given
    return None if chosen is None else contracts.resolve(kind, chosen)
