"""Simulators that others wrote: SimOpt's, Ciw's and Mesa's. They need the ``benchmarks`` extra.

None has a known mean, so each has a reference: many runs at each of 256 test points. It is made
on first use, in two or three minutes, and cached. Run this file to make them all.
"""

import functools
import random
import sys
import time
from collections.abc import Callable, Mapping

import attrs
import numpy as np
from scipy.stats import qmc
from scoring import cache

TEST_POINTS = 256


@attrs.frozen(eq=False)
class Reference:
    """At each test point: the average run, the variance of that average, and the noise."""

    mean: np.ndarray
    variance: np.ndarray
    noise_std: np.ndarray


@attrs.frozen(eq=False)
class Simulator:
    """Like a `Problem`, but `mean` and `noise_std` are estimates, and only for `test_points`.

    ``run(seed, **inputs)`` makes one run. The reference has `replicates` at each test point.
    """

    run: Callable[..., float]
    inputs: Mapping[str, tuple[float, float]]
    replicates: int
    budget: int = 1000
    well_behaved: bool = False

    def simulate(self, x, rng):
        seeds = rng.integers(1, 2**31, len(x)).tolist()
        rows = [dict(zip(self.inputs, row, strict=True)) for row in x.tolist()]
        return np.array([self.run(s, **row) for s, row in zip(seeds, rows, strict=True)], float)

    def test_points(self):
        unit = qmc.Sobol(len(self.inputs), rng=0).random(TEST_POINTS)
        return qmc.scale(unit, *np.transpose(list(self.inputs.values())))

    @functools.cached_property
    def reference(self):
        record = cache.ensure(f"references/{self.run.__name__}-{self.replicates}", self._replicate)
        noise_std = np.array(record["noise_std"])
        return Reference(np.array(record["mean"]), noise_std**2 / self.replicates, noise_std)

    def mean(self, x):
        return self._checked_reference(x).mean

    def noise_std(self, x):
        return self._checked_reference(x).noise_std

    def error(self, model):
        """An unbiased estimate of the mean squared error: the reference's own is subtracted."""
        squares = (model(self.test_points()) - self.reference.mean) ** 2
        return float(np.mean(squares - self.reference.variance))

    def _checked_reference(self, x):
        if not np.array_equal(x, self.test_points()):
            raise ValueError(f"{self.run.__name__} has a reference only at its test_points().")
        return self.reference

    def _replicate(self):
        rng = np.random.default_rng([TEST_POINTS, self.replicates])  # not the stream of any fit
        runs = [self.simulate(np.tile(x, (self.replicates, 1)), rng) for x in self.test_points()]
        return {"mean": np.mean(runs, axis=1), "noise_std": np.std(runs, axis=1, ddof=1)}


def _simopt_responses(model, seed):
    from mrg32k3a.rust import MRG32k3a

    model.before_replicate([MRG32k3a(s_ss_sss_index=[0, k, seed]) for k in range(model.n_rngs)])
    return model.replicate()[0]


def _stepped(model, steps):
    from mesa import Agent
    from mesa.discrete_space import Cell

    for _ in range(steps):
        model.step()
    # Mesa 3.3 keeps every model alive through these tables, at up to 0.3 MB a run.
    Agent._ids.clear()
    Cell.get_neighborhood.cache_clear()
    Cell._neighborhood.cache_clear()
    return model


def inventory(seed, reorder_level, order_gap, demand, lead_time):
    """SimOpt's (s, S) inventory: the daily cost of orders, stock and backorders."""
    from simopt.models.sscont import SSCont

    policy = {"s": reorder_level, "S": reorder_level + order_gap}
    costs = _simopt_responses(
        SSCont(policy | {"demand_mean": demand, "lead_mean": lead_time}), seed
    )
    return sum(costs[f"avg_{kind}_costs"] for kind in ("order", "holding", "backorder"))


def iron_ore(seed, start_price, sell_price, volatility):
    """SimOpt's mine: a year's profit, if it starts and sells at these spot prices."""
    from simopt.models.ironore import IronOre

    factors = {"price_prod": start_price, "price_sell": sell_price, "st_dev": volatility}
    return _simopt_responses(IronOre(factors), seed)["total_profit"]


def contamination(seed, **efforts):
    """SimOpt's food chain: the share contaminated after five stages, each with its own effort."""
    from simopt.models.contam import Contamination

    model = Contamination({"prev_decision": tuple(efforts.values())})
    return _simopt_responses(model, seed)["level"][-1]


def project(seed, **durations):
    """SimOpt's activity network: the time to finish 13 tasks with these mean durations."""
    from simopt.models.san import SAN

    model = SAN({"arc_means": tuple(durations.values())})
    return _simopt_responses(model, seed)["longest_path_length"]


def bookings(seed, capacity, second_share, third_share):
    """SimOpt's revenue management: the profit if a share is held back for each dearer period."""
    from simopt.models.rmitd import RMITD

    held = [round(capacity * second_share), round(capacity * second_share * third_share)]
    model = RMITD({"initial_inventory": round(capacity), "reservation_qtys": held})
    return _simopt_responses(model, seed)["revenue"]


def call_centre(seed, arrival_rate, call_length, patience):
    """Ciw's queue with reneging: how many callers give up on three agents in half an hour."""
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(arrival_rate)],
        service_distributions=[ciw.dists.Gamma(2, call_length / 2)],
        reneging_time_distributions=[ciw.dists.Exponential(1 / patience)],
        number_of_servers=[3],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(30)
    return len(simulation.get_all_records(only=["renege"]))


def segregation(seed, density, minority, homophily):
    """Mesa's Schelling model on a 10 x 10 grid: the share who are content after 8 steps."""
    from mesa.examples.basic.schelling.model import Schelling

    model = _stepped(Schelling(10, 10, density, minority, homophily, seed=seed), 8)
    return model.happy / len(model.agents)


def epidemic(seed, contacts, spread, recovery):
    """Mesa's virus on a network of 50: the share who are infected or immune after 15 steps."""
    from mesa.examples.basic.virus_on_network.model import VirusOnNetwork, number_susceptible

    random.seed(f"network {seed}")  # the model draws its network from the global stream
    model = VirusOnNetwork(50, contacts, 2, spread, recovery_chance=recovery, seed=seed)
    return 1 - number_susceptible(_stepped(model, 15)) / 50


def _simulator(run, replicates, **inputs):
    return run.__name__.replace("_", "-"), Simulator(run, inputs, replicates)


SIMULATORS = dict(
    [
        _simulator(
            inventory,
            400,
            reorder_level=(200, 1500),
            order_gap=(100, 1500),
            demand=(50, 200),
            lead_time=(2, 9),
        ),
        _simulator(iron_ore, 160, start_price=(60, 110), sell_price=(90, 140), volatility=(3, 12)),
        _simulator(call_centre, 120, arrival_rate=(0.3, 2), call_length=(1, 5), patience=(1, 10)),
        _simulator(epidemic, 80, contacts=(2, 6), spread=(0.02, 0.4), recovery=(0.1, 0.8)),
        _simulator(segregation, 64, density=(0.5, 0.9), minority=(0.1, 0.5), homophily=(0.2, 0.8)),
        _simulator(contamination, 400, **{f"effort_{k}": (0, 1) for k in range(1, 6)}),
        _simulator(project, 400, **{f"task_{k}": (0.5, 5) for k in range(1, 14)}),
        _simulator(bookings, 800, capacity=(50, 200), second_share=(0.2, 1), third_share=(0.2, 1)),
    ]
)

if __name__ == "__main__":
    for name in sys.argv[1:] or SIMULATORS:
        start, reference = time.process_time(), SIMULATORS[name].reference
        ratio = reference.mean.std() / np.sqrt(np.mean(reference.noise_std**2))
        print(
            f"{name}: signal to noise {ratio:.1f}, {time.process_time() - start:.0f} s", flush=True
        )
