"""A finite queue simulated by Ciw, as an hlsframework oracle."""

import math
import random
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import ClassVar

import attrs
import numpy as np
import scipy

from hlsframework import InputError, hookimpl
from hlsframework.contracts import Batch

__all__ = ["FiniteQueue"]

_DEFAULTS = {"arrival_rate": 0.8, "service_rate": 1, "servers": 1, "capacity": 5, "horizon": 100}
_GLOBAL_STREAM = threading.Lock()


@attrs.frozen
class FiniteQueue:
    """The share of customers that an M/M/c/K queue turns away, simulated by Ciw.

    The study's inputs are any of arrival_rate, service_rate, servers, capacity (with those in
    service) and horizon. The queue starts empty. One run gives the number turned away by the
    horizon, over the number expected to arrive.
    """

    example_inputs: ClassVar = {"arrival_rate": (0.5, 1.5), "service_rate": (0.8, 1.2)}

    def run(self, batch: Batch) -> list[float]:
        return [_simulate(_parameters(batch.row(i)), int(s)) for i, s in enumerate(batch.seeds)]

    def exact(self, **inputs: float) -> float:
        """The mean of a run: the chance that the queue is full, averaged up to the horizon."""
        given = _parameters(inputs)
        states = int(given["capacity"]) + 1
        serving = np.minimum(np.arange(1, states), given["servers"]) * given["service_rate"]
        rates = np.diag(np.full(states - 1, given["arrival_rate"]), 1) + np.diag(serving, -1)
        # A further state, fed by the full one, integrates that state's probability over time.
        generator = np.pad(rates - np.diag(rates.sum(axis=1)), (0, 1))
        generator[-2, -1] = 1
        return float(scipy.linalg.expm(generator * given["horizon"])[0, -1] / given["horizon"])


def _simulate(given: Mapping[str, float], seed: int) -> float:
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(given["arrival_rate"])],
        service_distributions=[ciw.dists.Exponential(given["service_rate"])],
        number_of_servers=[int(given["servers"])],
        queue_capacities=[int(given["capacity"] - given["servers"])],
    )
    with _seeded(seed):
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(given["horizon"])
    rejections = len(simulation.get_all_records(only=["rejection"]))
    return rejections / (given["arrival_rate"] * given["horizon"])


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Ciw draws these times from Python's global stream: borrow it, and give it back unchanged."""
    with _GLOBAL_STREAM:
        state = random.getstate()
        random.seed(seed)
        try:
            yield
        finally:
            random.setstate(state)


def _parameters(inputs: Mapping[str, float]) -> dict[str, float]:
    given = {name: float(value) for name, value in {**_DEFAULTS, **inputs}.items()}
    for name, value in given.items():
        if name not in _DEFAULTS:
            raise InputError(f"The queue has no {name!r}. It has: {', '.join(_DEFAULTS)}.")
        if not 0 < value < math.inf:
            raise InputError(f"{name} is {value}. Keep that input above 0.")
        if name in ("servers", "capacity") and value % 1:
            raise InputError(
                f"{name} is {value}. Give it whole values, as scipy.stats.randint does."
            )
    if given["capacity"] < given["servers"]:
        raise InputError("capacity counts the customers in service: keep it at least servers.")
    return given


@hookimpl
def hls_oracles() -> dict[str, type]:
    return {"finite-queue": FiniteQueue}
