"""The pieces of work whose records are cached. Times are processor times outside the simulator."""

import functools
import importlib
import sys
import time
import traceback
import warnings

import attrs
import numpy as np
from peer_methods import PEERS, Cube, matern
from threadpoolctl import threadpool_limits

import hlsframework as hls
from scoring import cache, measures
from scoring.catalogue import MATERN, problem_named
from scoring.memory import working_megabytes
from scoring.truth import truth_of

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


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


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
class Trial:
    """One `method`, or one label of ours, on the problem of this `name`."""

    method: str
    name: str
    seed: int
    budget: int = attrs.field()

    @budget.default
    def _usual(self):
        return self.problem.budget

    @property
    def problem(self):
        return problem_named(self.name)

    @property
    def key(self):
        return f"{type(self).__name__.lower()}/{self.method}/{self.name}-{self.budget}-{self.seed}"

    def read(self):
        return cache.read(self.key)

    def record(self, *, wait=True):
        """From the cache, or else from the subclass's ``compute``."""
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            return cache.ensure(self.key, self.compute, wait=wait)


class Peer(Trial):
    def compute(self):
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
        tolerance = TOLERANCE * np.sqrt(Default(*attrs.astuple(self)).record()["error"])
        options = {"budget": TOLERANCE_BUDGET * self.budget, "rng": self.seed + 2**20}
        model, _ = fit_ours(self.problem, tolerance=tolerance, **options)
        return {
            "stopped": model.report.stop_reason == "tolerance",
            "runs": model.report.runs,
            "ratio": np.sqrt(max(measures.model_error(model, self.name), 0)) / tolerance,
        }


class Timing(Trial):
    """A default fit and a Matern process on 1,000 points, one after the other in one process."""

    def compute(self):
        model, fit_seconds = fit_ours(self.problem, budget=self.budget, rng=self.seed)
        peer = functools.partial(matern, count=1000)
        process, peer_seconds = fit_peer(peer, self.problem, max(self.budget, 1000), self.seed)
        cube = Cube(self.problem.inputs)
        unit = cube.latin_hypercube(100_000, np.random.default_rng(0))
        points = cube.to_inputs(unit)
        return {
            "fit": [fit_seconds, peer_seconds],
            "predict": [timed(model, points)[1], timed(process, unit)[1]],
            "megabytes": [working_megabytes(model, np.tile(points, (k, 1))) for k in (1, 10)],
        }


def _import_libraries(trials):
    """Keep imports out of the times, and load every thread pool before it is limited."""
    modules = {"sklearn": "sklearn.ensemble"}
    peers = {each.method.partition("-")[0] for each in trials if isinstance(each, Peer)}
    for library in peers | {"sklearn" for each in trials if isinstance(each, Timing)}:
        importlib.import_module(modules.get(library, library))


def run(trials):
    """Compute the trials that are neither cached nor with another process. Return the failures."""
    missing, failed = [trial for trial in trials if trial.read() is None], []
    _import_libraries(missing)
    for number, trial in enumerate(missing, start=1):
        try:
            record, seconds = timed(trial.record, wait=False)
        except Exception:
            failed.append(trial.key)
            print(f"{trial.key} failed:\n{traceback.format_exc()}", file=sys.stderr)
            continue
        if record is not None:
            print(f"{number}/{len(missing)} {trial.key}: {seconds:.1f} s", file=sys.stderr)
    return failed
