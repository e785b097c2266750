"""Find the cheapest reordering policy that still serves 97% of the demand.

python inventory.py [BUDGET]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import hlsframework as hls

DAYS, LEAD_TIME = 120, 3


def shop(x, rng):
    """Order `order_size` items whenever the stock, with what is on its way, is `reorder_at`."""
    reorder_at, order_size = x.T
    stock, on_order = reorder_at + order_size / 2, [np.zeros(len(x))] * LEAD_TIME
    cost, sold, wanted = np.zeros((3, len(x)))
    for _ in range(DAYS):
        stock = stock + on_order.pop(0)
        demand = rng.negative_binomial(2, 1 / 6, len(x))  # 10 a day, give or take 8
        sales = np.minimum(stock, demand)
        stock, sold, wanted = stock - sales, sold + sales, wanted + demand
        ordering = stock + sum(on_order) <= reorder_at
        on_order.append(ordering * order_size)
        cost += 0.1 * stock + 40 * ordering
    return {"cost": cost / DAYS, "served": sold / wanted}


budget = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
inputs = {"reorder_at": range(10, 71), "order_size": range(30, 181)}
model = hls.fit(shop, inputs, budget=budget, rng=0)
best = model.minimize("cost", subject_to={"served": (0.97, None)})
print(best)

fresh = shop(np.tile(list(best.point.values()), (20_000, 1)), np.random.default_rng(1))
print(f"Fresh runs there cost {fresh['cost'].mean():.2f} and serve {fresh['served'].mean():.1%}")

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
grid = np.meshgrid(*inputs.values())
cost, served = model(np.reshape(grid, (2, -1)).T).T.reshape(2, *grid[0].shape)
figure.colorbar(ax.contourf(*grid, cost, 12, cmap="Blues"), label="cost a day")
lines = ax.contour(*grid, served, [0.9, 0.97, 0.99], colors="black", linewidths=[0.6, 2, 0.6])
ax.clabel(lines, fmt="{:.0%} served".format)
ax.plot(*best.point.values(), "*", color="darkorange", markersize=18, markeredgecolor="black")
ax.set(xlabel="reorder_at", ylabel="order_size")
figure.savefig("inventory.png")
