"""Find the rates of infection and recovery that explain one observed outbreak.

python epidemic.py [BUDGET]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import hlsframework as hls

DAYS, PEOPLE = np.arange(1, 61), 2000


def outbreak(x, rng):
    """The number who are ill on each day, after 40 are ill on day 0."""
    infection, recovery = x.T
    well, ill, counts = np.full(len(x), PEOPLE - 40), np.full(len(x), 40), []
    for _ in DAYS:
        caught = rng.binomial(well, 1 - np.exp(-infection * ill / PEOPLE))
        well, ill = well - caught, ill + caught - rng.binomial(ill, recovery)
        counts.append(ill)
    return {"ill": np.column_stack(counts)}


budget = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
inputs = {"infection": (0.25, 0.5), "recovery": (0.08, 0.16)}
outputs = {"ill": hls.Output(grid=DAYS, lower=0)}
model = hls.fit(outbreak, inputs, outputs=outputs, budget=budget, families=["polynomial"], rng=0)

# In place of real data: one more outbreak at known rates, with an error in each day's count.
truth, rng = [0.36, 0.12], np.random.default_rng(1)
observed = outbreak(np.array([truth]), rng)["ill"][0] + rng.normal(0, 15, len(DAYS))

found = model.calibrate({"ill": observed}, measurement_std=15, rng=0)
print(found)
low, high = np.quantile(found.draws["infection"] / found.draws["recovery"], [0.025, 0.975])
print(f"One case causes {low:.2f} to {high:.2f} more at the start")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
before = model(model.inputs.sample(200, rng))
for curves, colour, label in (before, "0.88", "before"), (model(found.draws), "C0", "calibrated"):
    left.fill_between(DAYS, *np.quantile(curves, [0.025, 0.975], axis=0), color=colour, label=label)
left.plot(DAYS, observed, "k.", markersize=4, label="observed")
left.set(xlabel="day", ylabel="people who are ill")
right.plot(found.draws["infection"], found.draws["recovery"], ".", markersize=2, label="calibrated")
right.plot(*truth, "*", color="darkorange", markersize=14, markeredgecolor="black", label="truth")
right.set(xlabel="infection", xlim=inputs["infection"], ylabel="recovery", ylim=inputs["recovery"])
left.legend()
right.legend()
figure.savefig("epidemic.png")
