"""The ``random-subspace`` basis."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, State, whole_number
from hlsframework._callables import Portable
from hlsframework._errors import InputError
from hlsframework.components.bases.orthonormalisation import principal_directions, triangular_factor
from hlsframework.components.bases.realisations import (
    LatentRealisations,
    Realisations,
    SeededRealisations,
    field_values,
    is_field,
)
from hlsframework.components.bases.span import UserSpan, check_grid, on_grid, user_fields
from hlsframework.components.grid import check_grid_size, default_grid_size
from hlsframework.contracts import (
    BasisContext,
    Oracle,
    RestoreContext,
    Space,
    evaluate_in_blocks,
    resolve,
)

# For a seeded simulator, and for a field, whose evaluations are cheap.
_FIRST_SIZES, _MOST_FUNCTIONS = (8, 32), (64, 800)


def _size(value: object) -> int | None:
    return None if value is None else whole_number(value, "size", minimum=2)


@attrs.frozen
class RandomSubspace:
    """The span of realisations of the simulator, orthonormalised on a grid of the input law.

    A realisation is a `FieldOracle` at one draw of its latent variables, or any other oracle at
    one seed. Building the space evaluates each on the grid, apart from the budget, and every
    prediction evaluates each once more.

    Parameters
    ----------
    size : int, optional
        Realisations. By default the method "auto" starts with a few, and doubles them until what
        they miss is small beside the noise in the runs. A published method takes about the square
        root of the budget. Either way there are at most 800 for a field, and 64 for a seeded
        simulator.
    grid_size : int, optional
        Scrambled Sobol points. By default a seeded simulator gets 32 for each function. A field
        gets up to 65,536, or if its size grows, 16 for each function and at least 2,048.
    """

    size: int | None = attrs.field(default=None, converter=_size)
    grid_size: int | None = attrs.field(default=None, converter=check_grid_size, kw_only=True)

    def build(self, context: BasisContext) -> Space:
        if context.oracle is None or not (is_field(context.oracle) or context.seeds):
            raise InputError(
                "A random subspace is made of realisations of the simulator, and there is none "
                "here. Give the study its oracle, or use a polynomial basis."
            )
        raw, cheap = _two_realisations(context), is_field(context.oracle)
        n_outputs = _count_outputs(raw, context)
        size = self.size or _default_size(context.budget, n_outputs, cheap)
        if self.size is None and context.adaptive:
            most = max(4, _MOST_FUNCTIONS[cheap] // n_outputs)
            raw.draws = _draws(context, most)
            ladder = _Ladder(raw, n_outputs, self.grid_size, int(context.rng.integers(2**63)))
            return ladder.space(
                min(_FIRST_SIZES[cheap], size), raw.evaluations, np.empty((0, n_outputs, 0))
            )
        n_raw = size * n_outputs
        n_points = self.grid_size or (default_grid_size(n_raw) if cheap else _least_grid(n_raw))
        check_grid(n_points, n_raw, context.inputs.dimension)
        raw.draws = _draws(context, size)
        points, weights = context.inputs.quadrature(n_points, context.rng)
        fields = _orthonormalised(on_grid(raw, points, n_raw), n_outputs, points, weights)
        return RandomSpace(raw=raw, **fields)

    @staticmethod
    def restore(context: RestoreContext) -> Space:
        state, field = context.state, context.field
        kind, what = _KINDS[state["kind"]]
        if field is None:
            raise InputError(
                "This model is made of realisations of its simulator, whose code a model file "
                f"does not hold. Load it with field= set to {what}."
            )
        simulator = _field_function(field) if kind is LatentRealisations else _oracle(field)
        raw = kind(Portable(simulator), state["draws"], context.inputs, state["evaluations"])
        space = RandomSpace(raw=raw, **state["arrays"])
        space.check_same_functions(what)
        return space


_KINDS: dict[str, tuple[Any, str]] = {
    "latent": (LatentRealisations, "the function g(x, z)"),
    "seeded": (SeededRealisations, "the oracle"),
}


@attrs.frozen(kw_only=True, eq=False)
class RandomSpace(UserSpan):
    """The principal directions of the realisations, in which their natural prior is diagonal."""

    @property
    def evaluations(self) -> int:
        return self.raw.evaluations

    def _raw_columns(self, output: int) -> slice:
        count = len(self.raw.draws)
        return slice(output * count, (output + 1) * count)

    def noise_std(self, points: Floats) -> Floats:
        shape = (self.generators.shape[1] // len(self.raw.draws), len(self.raw.draws))
        spread = np.empty((len(points), shape[0]))
        for rows, values in evaluate_in_blocks(self, points):
            spread[rows] = (values @ self.generators).reshape(-1, *shape).std(axis=2, ddof=1)
        scales = _output_scales(self.generators, shape[0])
        return np.where(spread > 1e-11 * scales, spread, 0.0)

    def prior(self, output: int) -> tuple[Floats, Floats]:
        """Each of the n realisations has a coefficient of about 1 / n, give or take 1 / n."""
        own = self.raw_functions(output)[0]
        spread = np.linalg.norm(own, axis=1) / own.shape[1]
        return own.mean(axis=1), np.maximum(spread, 1e-12 * (spread.max() or 1.0))

    def misfit(self, output: int) -> float:
        """The mean of n realisations lies 1 / n as far outside their span as a new one, squared.

        Each stands in for a new one beside the others. The distances are heavy-tailed, so the
        largest counts only as the next.
        """
        own = self.raw_functions(output)[0]
        _, singular, right = np.linalg.svd(own, full_matrices=False)
        kept = singular > 1e-10 * singular[0]
        needed = np.sum(right[kept] ** 2, axis=0) > 1 - 1e-8  # the others do not span it
        squares = np.zeros(own.shape[1])
        squares[needed] = 1 / np.sum((right[kept][:, needed].T / singular[kept]) ** 2, axis=1)
        return float(np.minimum(squares, np.sort(squares)[-2]).mean() / len(squares))

    def state(self) -> State:
        return {
            "basis": "random-subspace",
            "kind": "latent" if isinstance(self.raw, LatentRealisations) else "seeded",
            "draws": self.raw.draws,
            "evaluations": self.evaluations,
            "arrays": self.arrays(),
        }


@attrs.frozen(eq=False)
class _Ladder:
    """The spaces of the first few of the realisations `raw`, each on a grid drawn by `seed`."""

    raw: Realisations
    n_outputs: int
    grid_size: int | None
    seed: int

    def space(self, size: int, evaluations: int, known: Floats) -> "_GrowingSpace":
        """`known`, (points, outputs, size), has the values of a smaller space on its own grid."""
        raw = self.raw.some(slice(size), evaluations)
        n_raw = len(raw.draws) * self.n_outputs
        # A field's design is drawn from the grid, and may want a thousand points or more.
        usual = max(16 * n_raw, 2048) if isinstance(raw, LatentRealisations) else _least_grid(n_raw)
        check_grid(n_points := self.grid_size or usual, n_raw, raw.inputs.dimension)
        points, weights = self.grid(n_points)
        values = np.empty((len(points), self.n_outputs, len(raw.draws)))
        earlier = self.grid(len(known))[0] if len(known) else points[:0]
        rows = len(known) * np.array_equal(earlier, points[: len(known)])
        values[:rows, :, : known.shape[2]] = known[:rows]
        for own, first in ((slice(rows), known.shape[2]), (slice(rows, None), 0)):
            part = raw.some(slice(first, None))
            block = values[own, :, first:]
            block[:] = on_grid(part, points[own], self.n_outputs * len(part.draws)).reshape(
                block.shape
            )
            raw.evaluations += part.evaluations
        fields = _orthonormalised(
            values.reshape(len(points), -1).copy(), self.n_outputs, points, weights
        )
        return _GrowingSpace(raw=raw, ladder=self, known=values, **fields)

    def grid(self, n_points: int) -> tuple[Floats, Floats]:
        return self.raw.inputs.quadrature(n_points, np.random.default_rng(self.seed))


@attrs.frozen(kw_only=True, eq=False)
class _GrowingSpace(RandomSpace):
    ladder: _Ladder
    known: Floats = attrs.field(repr=False)

    @cached_property
    def larger(self) -> "_GrowingSpace | None":
        """With twice the realisations, if there may be more."""
        size, ladder = len(self.raw.draws), self.ladder
        crowded = 4 * size * ladder.n_outputs > (ladder.grid_size or np.inf)
        if crowded or size == len(ladder.raw.draws):
            return None
        return ladder.space(2 * size, self.evaluations, self.known)

    def state(self) -> State:
        return self._plain().state()

    def __reduce__(self) -> Any:
        return self._plain().__reduce__()

    def _plain(self) -> RandomSpace:
        return RandomSpace(**{name: getattr(self, name) for name in attrs.fields_dict(RandomSpace)})


def _least_grid(n_functions: int) -> int:
    return max(256, 32 * n_functions)


def _default_size(budget: int, n_outputs: int, cheap: bool) -> int:
    functions = min(np.sqrt(budget) / (1 if cheap else 8), _MOST_FUNCTIONS[cheap])
    return max(4, int(functions / n_outputs))


def _two_realisations(context: BasisContext) -> Realisations:
    oracle, draws = context.oracle, _draws(context, 2)
    if is_field(oracle):
        return LatentRealisations(Portable(field_values(oracle)), draws, context.inputs)
    return SeededRealisations(Portable(oracle), draws, context.inputs)


def _draws(context: BasisContext, size: int) -> Any:
    """What is held fixed in each realisation: latent variables, or a seed."""
    if is_field(context.oracle):
        return context.oracle.draw_latent(size, context.rng)
    assert context.seeds is not None
    return context.seeds(size)


def _count_outputs(trial: Realisations, context: BasisContext) -> int:
    """Evaluate a few realisations twice, which also shows whether they are functions at all."""
    points = context.inputs.sample(8, context.rng)
    first, again = trial.evaluate(points), trial.evaluate(points[::-1])[::-1]
    if not np.allclose(first, again, rtol=1e-8, atol=1e-10 * np.abs(first).max()):
        source = "z" if is_field(context.oracle) else "seed"
        raise InputError(
            f"The simulator gave different values for the same point and the same {source}, so it "
            f"has no realisations to span. Take all of its randomness from its {source}, or use a "
            "polynomial basis."
        )
    return first.shape[1] // len(trial.draws)


def _orthonormalised(values: Floats, n_outputs: int, points: Floats, weights: Floats) -> State:
    """From the realisations' `values` on the grid, which are overwritten."""
    size = values.shape[1] // n_outputs
    factor = triangular_factor(values, weights)
    if not factor.any():
        raise InputError(
            f"All {size} realisations are 0 on the whole grid, so they span nothing. Raise size, "
            "or use a polynomial basis."
        )
    scales = np.repeat(_output_scales(factor, n_outputs), size)
    return user_fields(points, weights, values, *principal_directions(factor, scales))


def _output_scales(coefficients: Floats, n_outputs: int) -> Floats:
    """The typical norm of each output's realisations, or 1 where they all vanish."""
    scales = np.sqrt(np.sum(coefficients**2, axis=0).reshape(n_outputs, -1).mean(axis=1))
    return np.where(scales > 0, scales, 1.0)


def _field_function(field: Any) -> Any:
    oracle = _oracle(field, name="field", option="g")
    if not is_field(oracle):
        raise InputError("This model needs its FieldOracle, or that oracle's function g(x, z).")
    return field_values(oracle)


def _oracle(field: Any, name: str = "batch", option: str = "fn") -> Any:
    bare = isinstance(field, str) or (callable(field) and not isinstance(field, Oracle))
    return resolve("oracle", {"name": name, option: field} if bare else field)
