"""A study's problem and components, checked before any run."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import attrs
import numpy as np

from hlsframework import contracts
from hlsframework._arrays import Floats, Ints, whole_number
from hlsframework._errors import InputError
from hlsframework.contracts.batch import MAX_SEED, run_seeds
from hlsframework.engine import calls
from hlsframework.engine.methods import Method, method_named
from hlsframework.inputs.law import as_inputs

MAX_BUDGET = 2_000_000_000  # the seeds above it are kept for a basis's own use
_BASIS, _SAMPLER, _PROJECTOR = 1, 2, 3  # streams of random numbers; the runs have stream 0


@attrs.frozen(kw_only=True, eq=False)
class Setup:
    """The arguments of a study, resolved. `key` is the root of all its randomness."""

    inputs: contracts.Inputs
    budget: int
    key: int
    method_name: str
    method: Method
    oracle: contracts.Oracle | None
    basis: contracts.Basis
    space: contracts.Space
    sampler: contracts.Sampler
    allocator: contracts.Allocator
    decoder: contracts.Decoder
    projector: contracts.Projector | None
    n_points: int | None
    pilot: int | None
    noise_std: float | Callable[[Floats], Any] | None
    tolerance: float | None

    def sampler_rng(self, first_run: int) -> np.random.Generator:
        return _stream(self.key, _SAMPLER, first_run)

    def project(self, space: contracts.Space, start: Floats, output: int) -> contracts.Projection:
        if self.projector is None:
            return contracts.Projection(start)
        rng = _stream(self.key, _PROJECTOR)
        context = contracts.ProjectorContext(
            inputs=self.inputs, space=space, coefficients=start, rng=rng, output=output
        )
        return calls.project(self.projector, context)


def make_setup(
    inputs: Any,
    *,
    budget: Any,
    key: int,
    method: str = "auto",
    oracle: Any = None,
    basis: Any = None,
    sampler: Any = None,
    allocator: Any = None,
    decoder: Any = None,
    projector: Any = None,
    n_points: Any = None,
    pilot: Any = None,
    noise_std: Any = None,
    tolerance: Any = None,
) -> Setup:
    """Check the arguments, cheapest first, and build the space."""

    def component(kind: str, given: Any, default: Any = None) -> Any:
        chosen = default if given is None else given
        return None if chosen is None else contracts.resolve(kind, chosen)

    law, preset = as_inputs(inputs), method_named(method)
    budget = whole_number(budget, "budget", minimum=1)
    if budget > MAX_BUDGET:
        raise InputError(f"budget={budget:,} is above the limit of {MAX_BUDGET:,} runs.")
    if tolerance is not None and not preset.adaptive:
        raise InputError(
            f"Method {method!r} plans its runs in advance, so it cannot stop at a tolerance. "
            "Use method 'auto', or leave tolerance out."
        )
    checked = {
        "n_points": None if n_points is None else whole_number(n_points, "n_points", minimum=1),
        "pilot": None if pilot is None else whole_number(pilot, "pilot", minimum=2),
        "noise_std": noise_std if callable(noise_std) else _size(noise_std, "noise_std"),
        "tolerance": _size(tolerance, "tolerance"),
        "allocator": component("allocator", allocator, preset.allocator),
        "decoder": component("decoder", decoder, preset.decoder),
        "projector": component("projector", projector),
    }
    if callable(oracle) and not isinstance(oracle, contracts.Oracle):
        oracle = {"name": "batch", "fn": oracle}
    oracle, sampler = component("oracle", oracle), component("sampler", sampler)
    basis = component("basis", basis, "polynomial")

    def spare_seeds(count: int) -> Ints:
        return run_seeds(key, MAX_SEED - 1 - np.arange(count))

    context = contracts.BasisContext(
        inputs=law, budget=budget, rng=_stream(key, _BASIS), oracle=oracle, seeds=spare_seeds
    )
    space = calls.build(basis, context)
    setup = Setup(
        inputs=law,
        budget=budget,
        key=key,
        method_name=method,
        method=preset,
        oracle=oracle,
        basis=basis,
        space=space,
        sampler=component("sampler", sampler, preset.sampler_for(space)),
        **checked,
    )
    setup.project(space, np.zeros(space.size), 0)
    return setup


def study_key(rng: Any) -> int:
    """The root of a study's randomness, from anything that ``numpy.random.default_rng`` takes."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise InputError(
            f"rng={rng!r} is not a seed. Give a whole number from 0 up, or a numpy Generator."
        ) from None


def _stream(key: int, *path: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(key, spawn_key=path))


def _size(value: object, name: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{name} must be a finite number that is not negative, not {value!r}.")
    return float(value)
