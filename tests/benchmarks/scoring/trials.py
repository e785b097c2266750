"""Fits of a named problem, by us or by a peer. Times are processor times outside the simulator."""

import importlib

import attrs
import numpy as np
from peer_methods import PEERS, Cube
from threadpoolctl import threadpool_limits

import hlsframework as hls
from scoring import measures
from scoring.catalogue import MATERN, problem_named
from scoring.costs import timed
from scoring.truth import truth_of
from scoring.work import Piece, settings

# A tolerance is this multiple of the true error at the usual budget, and the study may spend this
# multiple of that budget: it can stop well before the end, but not at once.
TOLERANCE, TOLERANCE_BUDGET = 1.5, 2


class Metered:
    """A simulator that adds up its runs and its time."""

    def __init__(self, function):
        self.function, self.runs, self.seconds = function, 0, 0.0

    def __call__(self, points, *rest):
        result, seconds = timed(self.function, points, *rest)
        self.runs, self.seconds = self.runs + len(points), self.seconds + seconds
        return result


def fit_ours(problem, **options):
    """The model, and the seconds that it took."""
    simulate = Metered(problem.simulate)
    model, seconds = timed(hls.fit, simulate, problem.inputs, progress=False, **options)
    return model, seconds - simulate.seconds


def fit_peer(peer, problem, budget, seed):
    """The predictor on the problem's `Cube`, and the seconds that it took."""
    cube, rng = Cube(problem.inputs), np.random.default_rng(seed)
    simulate = Metered(lambda points: problem.simulate(cube.to_inputs(points), rng))
    predict, seconds = timed(peer, simulate, cube, budget, rng)
    assert simulate.runs == budget, f"The peer made {simulate.runs} runs of {budget}."
    return predict, seconds - simulate.seconds


@attrs.frozen
class Trial(Piece):
    """One fit of the problem of this `name`. Only some trials have a choice of `method`."""

    name: str
    seed: int
    budget: int = attrs.field()
    method: str = attrs.field(default="", kw_only=True)

    @budget.default
    def _usual(self):
        return self.problem.budget

    @property
    def problem(self):
        return problem_named(self.name)

    @property
    def key(self):
        folders = type(self).__name__.lower(), settings.code if self.ours else "", self.method
        return "/".join([*filter(None, folders), f"{self.name}-{self.budget}-{self.seed}"])


class Peer(Trial):
    ours = False

    def compute(self):
        # Keep the import out of the time, and load its thread pools before they are limited.
        library = self.method.partition("-")[0]
        importlib.import_module("sklearn.ensemble" if library == "sklearn" else library)
        with threadpool_limits(1):
            predict, seconds = fit_peer(PEERS[self.method], self.problem, self.budget, self.seed)
        points = Cube(self.problem.inputs).from_inputs(truth_of(self.name).points)
        centre = predict(points)
        record = {"error": measures.error(centre, self.name), "seconds": seconds}
        if self.method != MATERN:
            return record
        margins = np.outer(measures.reach(np.array(measures.LEVELS)), predict.std(points))
        intervals = [(centre - margin, centre + margin) for margin in margins]
        return record | measures.interval_measures(intervals, self.name)


class Default(Trial):
    """Our default method."""

    def compute(self):
        model, seconds = fit_ours(self.problem, budget=self.budget, rng=self.seed)
        return measures.surrogate_measures(model, self.name) | {"seconds": seconds}


class Published(Trial):
    """One of the published methods, with its defaults."""

    def compute(self):
        options = {"method": self.method, "budget": self.budget, "rng": self.seed}
        model, seconds = fit_ours(self.problem, **options)
        return {"error": measures.model_error(model, self.name), "seconds": seconds}


class Tolerance(Trial):
    """A study that may stop early, on other runs than those that set its tolerance."""

    def compute(self):
        tolerance = TOLERANCE * np.sqrt(
            Default(self.name, self.seed, self.budget).record()["error"]
        )
        options = {"budget": TOLERANCE_BUDGET * self.budget, "rng": self.seed + 2**20}
        model, _ = fit_ours(self.problem, tolerance=tolerance, **options)
        return {
            "stopped": model.report.stop_reason == "tolerance",
            "runs": model.report.runs,
            "ratio": np.sqrt(max(measures.model_error(model, self.name), 0)) / tolerance,
        }
