"""From a plugin's raw functions to a `Space`, by way of the ``functions`` basis."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from hlsframework._arrays import Floats, State
from hlsframework._errors import InputError, PluginError
from hlsframework.contracts import registry
from hlsframework.contracts.contexts import BasisContext
from hlsframework.contracts.spaces import RestoreContext, Space

_SPAN = "orthonormalised"  # the key that is added to the plugin's state


def orthonormalise(
    functions: Callable[[Floats], Any] | Sequence[Callable[[Floats], Any]],
    context: BasisContext | RestoreContext,
    *,
    state: State | None = None,
    grid_size: int | None = None,
) -> Space:
    """The span of `functions`, made orthonormal in the order given on a grid of the input law.

    Parameters
    ----------
    functions : callable, or list of them
        Each maps points (k, dimension) to a number, k values, or a (k, n) matrix of n functions.
        One that is a combination of those before it adds nothing.
    context : BasisContext or RestoreContext
        What the basis's ``build`` or ``restore`` was given. The second gives the saved space.
    state : dict, optional
        With it, the space can be saved. It holds the basis's registered name under ``"basis"``,
        and whatever its ``restore`` needs to make the same `functions` again.
    grid_size : int, optional
        Scrambled Sobol points, by default up to 65,536.
    """
    basis = registry.resolve(
        "basis", {"name": "functions", "functions": functions, "grid_size": grid_size}
    )
    if isinstance(context, RestoreContext):
        return _restored(basis, context)
    if state is not None and ("basis" not in state or _SPAN in state):
        raise PluginError(
            f"The state given to orthonormalise() has the keys {list(state)}. It needs 'basis', "
            f"the basis's registered name, and cannot use {_SPAN!r}."
        )
    span = basis.build(context)
    return Orthonormalised(span) if state is None else SavableOrthonormalised(span, state)


def _restored(basis: Any, context: RestoreContext) -> Space:
    saved = attrs.evolve(context, state=context.state[_SPAN], field=basis.functions)
    try:
        return SavableOrthonormalised(basis.restore(saved), context.state)
    except InputError as error:
        raise PluginError(
            f"The basis {context.state['basis']!r} restored functions that do not give the values "
            "saved with the model. Install the version of its plugin that saved it."
        ) from error


@attrs.frozen(eq=False)
class Orthonormalised:
    """A `span` without its own ``state()``, which would ask whoever loads it for the functions."""

    span: Any

    @property
    def size(self) -> int:
        return self.span.size

    @property
    def grid(self) -> Any:
        """Where it is exactly orthonormal, and so where the ``discretized`` sampler draws."""
        return self.span.grid

    def evaluate(self, points: Floats) -> Floats:
        return self.span.evaluate(points)

    def raw_functions(self, output: int) -> tuple[Floats, bool]:
        return self.span.raw_functions(output)


@attrs.frozen(eq=False)
class SavableOrthonormalised(Orthonormalised):
    """With the `recipe` from which the plugin makes its raw functions again."""

    recipe: State

    def state(self) -> State:
        return self.recipe | {_SPAN: self.span.state()}
