"""What Sobol draws, gradients and a random subspace save on option pricers."""

import math
import time
from itertools import product

import attrs
import numpy as np
from options import OPTIONS
from scipy.special import ndtri
from scipy.stats import qmc
from scoring.work import Call, Piece, collect
from tables import figure, table

import hlsframework as hls

SEEDS = range(3)
SUBSPACE_SIZE, SUBSPACE_GRID = 100, 2048  # as in the README's example
_MOST_TERMS, _SITES = 800, 500


def _box(option):
    return np.array(list(option.inputs.values()), dtype=float).T


def _points(option, count, rng):
    return qmc.scale(qmc.Sobol(len(option.inputs), rng=rng).random(count), *_box(option))


def _scores(option, predict, gradient=None):
    """The squared error of the price, and that of its slopes, each over its input's range."""
    x, widths = _points(option, 2048, 1), np.ptp(_box(option), axis=0)
    inner = _box(option).mean(axis=0) + 0.999 * (x - _box(option).mean(axis=0))  # room for steps
    if gradient is None:
        gradient = attrs.evolve(option, price=predict).hedges
    return {
        "error": float(np.mean((predict(x) - option.price(x)) ** 2)),
        "hedges": float(np.mean(((gradient(inner) - option.hedges(inner)) * widths) ** 2)),
    }


def ours(name, way, evaluations, seed):
    option, options = OPTIONS[name], {"budget": evaluations}
    payoff = option.with_gradients if "gradients" in way else option.payoff
    draws = "independent" if "independent" in way else None
    field = hls.FieldOracle(payoff, option.n_latent, draws=draws, gradients="gradients" in way)
    if way == "subspace":
        basis = hls.RandomSubspace(SUBSPACE_SIZE, grid_size=SUBSPACE_GRID)
        budget = evaluations - SUBSPACE_SIZE * SUBSPACE_GRID - 1000  # and a few for its checks
        options = {"budget": budget, "basis": basis, "projector": "cone"}
    began = time.process_time()
    model = hls.fit(field, option.inputs, rng=seed, progress=False, **options)
    seconds, x = time.process_time() - began, _points(option, 2048, 1)
    low, high = model.interval(x)
    coverage = float(np.mean(np.abs(option.price(x) - (low + high) / 2) <= (high - low) / 2))
    return _scores(option, model, model.gradient) | {"coverage": coverage, "seconds": seconds}


def sobol_process(option, evaluations, rng):
    """A Matern process on the means of a scrambled net of z at each of 250 to 500 Sobol points."""
    from peer_methods import fit_matern

    draws = 2 ** math.ceil(math.log2(evaluations / _SITES))
    x, (low, high) = _points(option, evaluations // draws, rng), _box(option)
    nets = (ndtri(qmc.Sobol(option.n_latent, rng=rng).random(draws)) for _ in x)
    means = [
        option.payoff(np.tile(each, (draws, 1)), z).mean() for each, z in zip(x, nets, strict=True)
    ]
    model = fit_matern((x - low) / (high - low), np.array(means))
    return _scores(option, lambda points: model.predict((points - low) / (high - low)))


def differential_regression(option, evaluations, rng):
    """Huge and Savine's (arXiv:2005.02347), with the best degree and ridge in hindsight."""
    x, (low, high) = _points(option, evaluations, rng), _box(option)
    y, slopes = option.simulate_with_gradients(x, rng)
    dimension = len(low)
    top = max(k for k in range(13) if math.comb(k + dimension, k) <= _MOST_TERMS)
    powers = np.array(
        sorted((k for k in product(range(top + 1), repeat=dimension) if sum(k) <= top), key=sum)
    )

    def terms(points):
        unit = 2 * (points - low) / (high - low) - 1
        tables = np.polynomial.legendre.legvander(unit, top) * np.sqrt(2 * np.arange(top + 1) + 1)
        return math.prod(tables[:, axis, powers[:, axis]] for axis in range(dimension))

    values = terms(x)
    gram, moments = values.T @ values, y @ values
    for step, own in zip(1e-6 * np.diag(high - low), slopes.T, strict=True):
        rows, weight = (terms(x + step) - values) / step.sum(), y @ y / (own @ own)
        gram, moments = gram + weight * rows.T @ rows, moments + weight * own @ rows

    def solved(degree, ridge):
        size = math.comb(degree + dimension, degree)
        penalty = np.diag(ridge * np.diag(gram)[:size] * (np.arange(size) > 0))
        return np.pad(
            np.linalg.solve(gram[:size, :size] + penalty, moments[:size]), (0, len(powers) - size)
        )

    tests = _points(option, 2048, 1)
    at_tests, prices = terms(tests), option.price(tests)
    trials = [solved(*each) for each in product(range(1, top + 1), (0, 1e-3, 1e-2, 0.1))]
    best = min(trials, key=lambda each: np.sum((at_tests @ each - prices) ** 2))
    return _scores(option, lambda points: terms(points) @ best)


BASELINES = {"process": sobol_process, "regression": differential_regression}


@attrs.frozen
class Baseline(Piece):
    name: str
    way: str
    evaluations: int
    seed: int

    ours = False

    @property
    def key(self):
        return f"baseline/{self.name}-{self.way}-{self.evaluations}-{self.seed}"

    def compute(self):
        return BASELINES[self.way](
            OPTIONS[self.name], self.evaluations, np.random.default_rng(self.seed)
        )


WAYS = {
    "independent": "Independent draws",
    "sobol": "Sobol draws",
    "subspace": "Sobol draws and a random subspace",
    "independent-gradients": "Gradients",
    "gradients": "Sobol draws and gradients",
    "process": "*Sobol draws and a Matern process*",
    "regression": "*Differential regression*",
}
SOBOL_CASES = [
    ("spread", 500_000, SEEDS, ["independent", "sobol", "subspace", "process"]),
    ("call", 25_000, SEEDS, ["independent", "sobol", "process"]),
    ("asian", 25_000, SEEDS, ["independent", "sobol", "process"]),
    ("scattered", 25_000, range(10), ["independent", "sobol"]),
]
GRADIENT_CASES = [
    ("basket7", 2_000, range(6), ["independent", "independent-gradients", "regression"]),
    ("call", 5_000, SEEDS, ["independent", "independent-gradients", "gradients", "regression"]),
    ("digital", 5_000, SEEDS, ["independent", "independent-gradients", "regression"]),
]


def _pieces(name, evaluations, seeds, way):
    if way in BASELINES:
        return [Baseline(name, way, evaluations, seed) for seed in seeds]
    return [Call(ours, (name, way, evaluations, seed)) for seed in seeds]


def _rows(name, evaluations, seeds, ways):
    means = {}
    for way in ways:
        records = collect(_pieces(name, evaluations, seeds, way))
        own = means[way] = {key: np.mean([each[key] for each in records]) for key in records[0]}
        first = way == ways[0]
        yield {
            "Option": f"`{name}`, {evaluations:,}" if first else "",
            "Fitted with": WAYS[way],
            "Error": figure(own["error"]),
            "Times less": "" if first else figure(means[ways[0]]["error"] / own["error"]),
            "Error of the hedges": figure(own["hedges"]),
            "Coverage": f"{own['coverage']:.0%}" if "coverage" in own else "",
            "Seconds": f"{own['seconds']:.0f}" if "seconds" in own else "",
        }


def _table(cases):
    collect(each for *case, ways in cases for way in ways for each in _pieces(*case, way))
    return table(row for case in cases for row in _rows(*case))


def sobol_draws():
    return {"sobol-draws": _table(SOBOL_CASES)}


def gradients():
    return {"gradients": _table(GRADIENT_CASES)}
