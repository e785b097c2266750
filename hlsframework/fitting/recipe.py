"""How runs are to be fitted: the input law, the space and the components, all checked."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from hlsframework import contracts
from hlsframework._arrays import Floats, Ints
from hlsframework._streams import Stream, stream
from hlsframework.contracts import checked
from hlsframework.contracts.batch import MAX_SEED, run_seeds


@attrs.frozen(kw_only=True, eq=False)
class Recipe:
    """`key` is the root of all randomness, and `noise_std` is the user's, if it is known.

    `adaptive` is False for a published method, which weights by the noise that it is given.
    """

    inputs: contracts.Inputs
    key: int
    method_name: str
    adaptive: bool
    space: contracts.Space
    decoder: contracts.Decoder
    projector: contracts.Projector | None
    noise_std: float | Callable[[Floats], Any] | None

    def project(self, space: contracts.Space, start: Floats, output: int) -> contracts.Projection:
        if self.projector is None:
            return contracts.Projection(start)
        rng = stream(self.key, Stream.PROJECTOR)
        context = contracts.ProjectorContext(
            inputs=self.inputs, space=space, coefficients=start, rng=rng, output=output
        )
        return checked.project(self.projector, context)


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

    decoder = optional_component("decoder", decoder, default_decoder)
    projector = optional_component("projector", projector)
    context = contracts.BasisContext(
        inputs=inputs,
        budget=budget,
        rng=stream(key, Stream.BASIS),
        oracle=oracle,
        seeds=spare_seeds,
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
        noise_std=noise_std,
    )
    recipe.project(space, np.zeros(space.size), 0)  # so that it can refuse before any run
    return recipe


def optional_component(kind: str, given: Any, default: Any = None) -> Any:
    """The component that is `given`, else the `default`, else None."""
    chosen = default if given is None else given
    return None if chosen is None else contracts.resolve(kind, chosen)
