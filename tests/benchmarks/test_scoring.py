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
    # The parts of the variance: x1 alone, x2 alone, and x1 with x3.
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * np.pi**8 * 8 / 225
    variance = v1 + v2 + v13
    exact = np.r_[3.5, variance, np.array([v1, v2, 0, v1 + v13, v2, v13]) / variance]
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


def test_runs_to_match_is_exact_for_a_power_law_and_never_extrapolates():
    matching = scoring("matching")
    errors = {multiple: 5 * multiple**-0.7 for multiple in (1, 2, 4, 8)}
    assert matching.runs_to_match(errors, 5 * 3**-0.7) == pytest.approx(3)
    assert matching.in_words(matching.runs_to_match(errors, 5 * 9**-0.7)) == "more than 8x"
    assert matching.in_words(matching.runs_to_match(errors, 6)) == "no more than ours"
    assert matching.runs_to_match({1: 4, 2: 1, 4: 3, 8: 1}, 2) == pytest.approx(2**0.5)


PAGE = """Before
<!-- figures: a -->
old
<!-- end of figures, measured on code 1 -->
Between
<!-- figures: b -->
<!-- end of figures -->
After
"""


def test_only_the_given_blocks_are_rewritten_and_each_names_its_code(tmp_path):
    pages, page = scoring("pages"), tmp_path / "page.md"
    page.write_text(PAGE)
    pages.rewrite([page], {"b": "longer than what follows it"}, "2")
    assert pages.rewrite([page], {"b": r"| \1 |", "c": ""}, "3") == [("a", "1"), ("b", "3")]
    new = "\n| \\1 |\n\n<!-- end of figures, measured on code 3 -->"
    assert page.read_text() == PAGE.replace("<!-- end of figures -->", new)


def test_a_block_without_its_end_does_not_swallow_the_prose_after_it(tmp_path):
    page, broken = tmp_path / "page.md", PAGE.replace("<!-- end of figures, measured", "")
    page.write_text(broken)
    with pytest.raises(ValueError, match="both comments"):
        scoring("pages").rewrite([page], {"a": "new"}, "2")
    assert page.read_text() == broken


def test_records_of_other_code_are_neither_used_nor_added_to(monkeypatch):
    work = scoring("work")
    call = work.Call(scoring("matching").in_words, (3,))
    assert work.collect([call]) == ["3.0x"]
    monkeypatch.setattr(work.settings, "code", "other")
    with pytest.raises(SystemExit, match="no longer"):
        work.collect([call])
    monkeypatch.setattr(work.settings, "compute", False)
    with pytest.raises(work.Incomplete):
        work.collect([call])
