"""The paper's second experiment: the spread option in a random subspace of 100 realisations."""

import numpy as np
from scoring.work import Call, collect
from tables import figure, paragraphs, table

import hlsframework as hls
from hlsframework.problems import spread, spread_payoff

SIZE, GRID = 100, 2**16
SEEDS = 4
TITLES = {
    "average": "Average of realisations",
    "erm": "ERM",
    "hls-0": "HLS-0",
    "hls-1": "HLS-1",
    "hls-2": "HLS-2",
    "best": "Best in the span",
}
FIELD = hls.FieldOracle(spread_payoff)


class Keeping:
    """A random subspace that is built once, so that the methods of one seed share it."""

    context = space = None

    def build(self, context):
        if self.space is None:
            self.context, self.space = context, hls.RandomSubspace(SIZE).build(context)
        return self.space


def one_seed(seed):
    """Each method's (plain, projected) error, and the number of points that boosting chose."""
    basis, coefficients = Keeping(), {}
    points = spread.test_points()
    prices = spread.mean(points)
    slow = ["erm"] if seed == 0 else []  # it evaluates every realisation at every run
    for method in [*slow, "hls-0", "hls-1", "hls-2"]:
        model = hls.fit(
            FIELD, spread.inputs, budget=spread.budget, method=method, basis=basis, rng=seed
        )
        coefficients[method] = model.coefficients
    space, inputs, rng = basis.space, basis.context.inputs, np.random.default_rng(seed)
    coefficients["average"] = space.raw_functions(0)[0].mean(axis=1)
    grid = inputs.sample(GRID // 2, rng)
    coefficients["best"] = np.linalg.lstsq(space.evaluate(grid), spread.mean(grid))[0]
    values, cone, errors = space.evaluate(points), hls.contracts.resolve("projector", "cone"), {}
    for name, plain in coefficients.items():
        context = hls.contracts.ProjectorContext(
            inputs=inputs, space=space, coefficients=plain, rng=rng
        )
        both = np.column_stack([plain, cone.project(context).coefficients])
        errors[name] = np.mean((values @ both - prices[:, None]) ** 2, axis=0)
    return errors, model.report.n_points


def section():
    errors, sizes = zip(*collect(Call(one_seed, (seed,)) for seed in range(SEEDS)), strict=True)
    medians = {name: np.median([e[name] for e in errors if name in e], axis=0) for name in TITLES}
    rows = (
        {"Fit": fit} | {title: figure(medians[name][k]) for name, title in TITLES.items()}
        for k, fit in enumerate(["Plain", "Projected on the cone"])
    )
    text = (
        f"Errors are medians over {SEEDS} seeds, but ERM is slow and has only the first. "
        f"HLS-2 ran at {min(sizes)} to {max(sizes)} points."
    )
    return {"second-experiment": paragraphs(table(rows), text)}
