import numpy as np
import pytest
import scipy
from numpy.testing import assert_array_equal

from hlsframework.runs.single_runs import MAX_RUNS, MAX_VALUES, RunSample, kept_runs


@pytest.mark.parametrize(("n_runs", "n_outputs"), [(MAX_RUNS + 1, 1), (10**8, 1), (10**6, 1000)])
def test_the_sample_is_bounded_and_has_the_stated_chance(n_runs, n_outputs):
    ids, chance = kept_runs(n_runs, n_outputs)
    room = min(MAX_RUNS, MAX_VALUES // n_outputs)
    assert room / 2 <= len(ids) <= room
    assert abs(len(ids) - chance * n_runs) <= 1
    assert (np.diff(ids) > 0).all()


def test_a_small_study_keeps_every_run():
    assert_array_equal(kept_runs(5000, 3)[0], np.arange(5000))


def test_the_sample_follows_no_period_of_the_numbers():
    assert scipy.stats.chisquare(np.bincount(kept_runs(10**6, 1)[0] % 64)).pvalue > 0.001


def test_neither_the_order_of_arrival_nor_growth_changes_the_sample():
    sample, rng = RunSample(), np.random.default_rng(0)
    sample.add(np.array([0]), np.full((1, 1), np.nan), 1000)  # a failure, of unknown width
    for start, stop in [(1, 1000), (1000, 50_000), (50_000, 300_000)]:
        for ids in np.array_split(rng.permutation(np.arange(start, stop)), 7):
            sample.add(np.sort(ids), np.outer(np.sort(ids), [1.0, 2.0]), stop)
    expected = kept_runs(300_000, 2)[0]
    assert_array_equal(sample.values[expected > 0], np.outer(expected[expected > 0], [1, 2]))
