"""Sweep Mesa's Schelling model, to see which of its settings make a town segregate.

python segregation.py [BUDGET]
"""

import sys

import numpy as np
from mesa.examples.basic.schelling.model import Schelling

import hlsframework as hls


def town(seed, **settings):
    """The share of a household's neighbours who are of its own kind, after ten rounds of moves."""
    model = Schelling(width=12, height=12, seed=seed, **settings)
    for _ in range(10):
        model.step()
    pairs = [(one, other) for one in model.agents for other in one.cell.neighborhood.agents]
    return {"alike": np.mean([one.type == other.type for one, other in pairs])}


budget = int(sys.argv[1]) if len(sys.argv) > 1 else 600
inputs = {"homophily": (0.05, 0.95), "density": (0.5, 0.9), "minority_pc": (0.3, 0.5)}
model = hls.fit(hls.RunOracle(town), inputs, budget=budget, rng=0)
print(model.sobol())

worst = model.maximize(fixed={"density": 0.7, "minority_pc": 0.4})
print(f"Most segregated at homophily {worst.point['homophily']:.2f}, with {worst.value:.0%} alike")
model.plot("slices").savefig("segregation.png", dpi=80)
