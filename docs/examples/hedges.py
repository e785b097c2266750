"""Price an Asian call over a range of markets, with its delta and vega.

python hedges.py [BUDGET]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr

import hlsframework as hls

STRIKE, MONTHS = 100, 12
TIMES = np.arange(1, MONTHS + 1) / MONTHS


def asian_call(x, z):
    """It pays on the geometric mean of twelve monthly prices. Also gives the payoff's gradient."""
    spot, volatility = x.T
    walk = np.cumsum(z, axis=1).mean(axis=1) / np.sqrt(MONTHS)
    average = spot * np.exp(volatility * walk - volatility**2 * TIMES.mean() / 2)
    paid = average * (average > STRIKE)
    slopes = {"spot": paid / spot, "volatility": paid * (walk - volatility * TIMES.mean())}
    return np.maximum(average - STRIKE, 0), slopes


def formula(x):
    spot, volatility = x.T
    width = volatility * np.sqrt(np.minimum.outer(TIMES, TIMES).mean())
    forward = spot * np.exp(width**2 / 2 - volatility**2 * TIMES.mean() / 2)
    d = np.log(forward / STRIKE) / width + width / 2
    return forward * ndtr(d) - STRIKE * ndtr(d - width)


budget = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
inputs = {"spot": (70, 130), "volatility": (0.1, 0.5)}
oracle = hls.FieldOracle(asian_call, n_latent=MONTHS, gradients=True)
model = hls.fit(oracle, inputs, budget=budget, rng=0)

tests = model.inputs.sample(1024, np.random.default_rng(1))
print(f"Estimated error   {model.report.rmse:.3f}")
print(f"True error        {np.sqrt(np.mean((model(tests) - formula(tests)) ** 2)):.3f}")
print(f"Noise of one run  {np.sqrt(np.mean(model.noise_std(tests) ** 2)):.1f}")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for volatility in (0.15, 0.4):
    x = np.column_stack([np.linspace(70, 130, 61), np.full(61, volatility)])
    exact = [formula(x), *((formula(x + h) - formula(x - h)) / 2e-4 for h in 1e-4 * np.eye(2))]
    for ax, fitted, truth in zip(axes, [model(x), *model.gradient(x).T], exact, strict=True):
        ax.plot(x[:, 0], fitted, linewidth=2.5, label=f"volatility {volatility}")
        ax.plot(x[:, 0], truth, "k--", linewidth=1)
for ax, title in zip(axes, ["price", "delta", "vega"], strict=True):
    ax.set(title=title, xlabel="spot")
axes[0].legend()
figure.savefig("hedges.png")
