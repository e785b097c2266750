"""A study joined to a runner."""

from typing import Any

from hlsframework.engine.study import Study
from hlsframework.execution.runner import run_batches
from hlsframework.surrogate.model import Surrogate


def fit(
    oracle: Any,
    inputs: Any,
    *,
    budget: int,
    method: str = "hls-1",
    basis: Any = None,
    sampler: Any = None,
    allocator: Any = None,
    decoder: Any = None,
    projector: Any = None,
    n_points: int | None = None,
    pilot: int | None = None,
    noise_std: Any = None,
    tolerance: float | None = None,
    rng: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Surrogate:
    """Run a noisy simulator `budget` times, and return a surrogate of its mean."""
    study = Study(
        inputs,
        budget=budget,
        method=method,
        basis=basis,
        sampler=sampler,
        allocator=allocator,
        decoder=decoder,
        projector=projector,
        n_points=n_points,
        pilot=pilot,
        noise_std=noise_std,
        tolerance=tolerance,
        rng=rng,
        oracle=oracle,
    )
    simulator = study._setup.oracle
    assert simulator is not None
    while not study.done:
        plan = study._ledger.tallies[-1].plan
        size = getattr(simulator, "batch_size", None)
        size = size or min(2**16, 1 << ((plan.stop - plan.start) // 64).bit_length())
        for ids, outcome in run_batches(simulator, map(study._batch, study._waiting(size)), n_jobs):
            study.tell(ids, outcome.values, outcome.messages)
    return study.surrogate()
