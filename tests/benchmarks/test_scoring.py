"""The benchmarks' own truths and measures, against closed forms and simulation."""

import importlib
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _as_a_benchmark_program(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setenv("HLS_BENCHMARK_CACHE", str(tmp_path))


def scoring(module):
    return importlib.import_module(f"scoring.{module}")


SHAPED = ("outbreak", "queue", "ridge", "growth", "newsvendor", "phase", "sojourn")
# Between them, these have every noise law.
GENERATED = tuple(f"generated-{number}" for number in (0, 1, 2, 3, 4, 5, 6, 9))


@pytest.mark.parametrize("name", SHAPED + GENERATED)
def test_runs_have_the_stated_mean_and_noise(name):
    problem = scoring("catalogue").problem_named(name)
    x = np.tile(problem.test_points(), (8, 1))
    residuals = problem.simulate(x, np.random.default_rng(0)) - problem.mean(x)
    variance = np.mean(problem.noise_std(x) ** 2)
    assert abs(residuals.mean()) < 4 * np.sqrt(variance / len(x))
    assert np.mean(residuals**2) == pytest.approx(variance, rel=0.15)  # Student's converges slowly


def test_statistics_match_those_of_the_ishigami_function():
    values, variances = scoring("truth").statistics_of("ishigami")
    exact = importlib.import_module("sobol").EXACT
    assert np.all(np.abs(values - exact) < 5 * np.sqrt(variances))
    assert np.sqrt(variances).max() < 0.002


def test_the_steepest_tenth_holds_a_jump():
    truth = scoring("truth").truth_of("phase")
    a, b = truth.points.T
    beside_the_jump = np.flatnonzero(np.abs(b - 0.3 - a**2 / 2) < 0.015)
    assert len(beside_the_jump) > 100
    assert np.isin(beside_the_jump, truth.steep).all()


def test_a_noisy_reference_biases_neither_error_nor_coverage(monkeypatch):
    measures, rng, size = scoring("measures"), np.random.default_rng(0), 40_000
    reference, fit = rng.normal(0, 1, size), rng.normal(0, 2, size)  # the true mean is 0
    truth = scoring("truth").Truth(None, reference, np.ones(size), np.arange(size // 10))
    monkeypatch.setattr(measures, "truth_of", lambda name: truth)
    reaches = 2 * measures.reach(np.array(measures.LEVELS))
    record = measures.interval_measures([(fit - r, fit + r) for r in reaches], "")
    assert measures.error(fit, "") == pytest.approx(4, rel=0.03)
    assert record["coverages"] == pytest.approx(measures.LEVELS, abs=0.01)


def test_a_record_is_computed_once_and_by_one_process_at_a_time():
    cache = scoring("cache")
    with pytest.raises(ZeroDivisionError):
        cache.ensure("a/b", lambda: 1 / 0)
    while_locked = cache.ensure("a/b", lambda: [cache.ensure("a/b", lambda: 1, wait=False)])
    assert while_locked == [None]
    assert cache.ensure("a/b", lambda: 2) == [None]
