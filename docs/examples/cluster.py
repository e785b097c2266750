"""Run an external program on a dask cluster, and compare the fit with the exact mean.

python cluster.py [BUDGET]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster

import hlsframework as hls

budget = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
program = Path(__file__).resolve().parent / "external_program" / "population.py"
oracle = hls.CommandOracle([sys.executable, str(program)], batch_size=250, timeout=60)
inputs = {"birth": (5, 15), "death": (0.5, 2)}

# Two workers on this machine. For a real cluster, give Client its scheduler's address.
local = "127.0.0.1:0"
here = {"host": "127.0.0.1", "dashboard_address": local, "worker_dashboard_address": local}
with (
    LocalCluster(n_workers=2, processes=False, protocol="tcp://", **here) as cluster,
    Client(cluster) as client,
):
    model = hls.fit(oracle, inputs, budget=budget, families=["polynomial"], executor=client, rng=0)


def exact(birth, death):
    return birth / death * (1 - np.exp(-2 * death))


points = model.inputs.sample(4096, np.random.default_rng(0))
error = np.sqrt(np.mean((model(points) - exact(*points.T)) ** 2))
print(f"Noise of one run  {model.noise_std(points).mean():.2f}")
print(f"Estimated error   {model.report.rmse:.3f}")
print(f"True error        {error:.3f}")

figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
death = np.linspace(0.5, 2, 50)
for birth in (15, 10, 5):
    band = model.interval({"birth": birth, "death": death})
    ax.fill_between(death, *band, alpha=0.6, label=f"95% interval at birth = {birth}")
    ax.plot(death, exact(birth, death), "k--", linewidth=0.8, label="exact" * (birth == 5))
ax.set(xlabel="death", ylabel="mean population at time 2")
ax.legend()
figure.savefig("cluster.png")
