"""A study's single runs reach its model, and its model file."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hlsframework as hls
from hlsframework.runs import single_runs

OPTIONS = {"inputs": {"a": (0, 1)}, "budget": 600, "basis": hls.Polynomial(1), "rng": 0}


def simulate(x, rng):
    """It fails near 0, and its second output tells where it was run."""
    y = np.column_stack([rng.exponential(1 + x[:, 0]), x[:, 0]])
    return np.where(x < 0.1, np.nan, y)


def fit(**more):
    with pytest.warns(hls.HLSWarning, match="fail"):
        return hls.fit(hls.BatchOracle(simulate), decoder="plain", noise_std=1, **OPTIONS, **more)


@pytest.mark.parametrize("method", ["auto", "hls-1"])
def test_a_resumed_study_keeps_the_same_runs_at_their_own_points(method, tmp_path, monkeypatch):
    monkeypatch.setattr(single_runs, "MAX_RUNS", 200)
    first, again = (fit(method=method, store=tmp_path / "runs.sqlite") for _ in range(2))
    runs = first._model.single_runs
    assert runs.chance == 1 / 4
    assert 100 < len(runs.rows) < 150
    assert_array_equal(first.design.points[runs.rows, 0], runs.values[:, 1])
    assert_array_equal(again._model.single_runs.values, runs.values)


def test_a_file_keeps_the_runs_unless_told_not_to(tmp_path):
    model, event = fit(), {"above": 2, "output": "y1"}
    model.save(tmp_path / "with.hls")
    model.save(tmp_path / "without.hls", runs=False)
    for copy in (hls.load(tmp_path / "with.hls"), pickle.loads(pickle.dumps(model))):
        assert copy.probability(0.5, **event) == pytest.approx(model.probability(0.5, **event))
    bare = hls.load(tmp_path / "without.hls")
    assert_array_equal(bare(0.5), model(0.5))
    with pytest.raises(hls.InputError, match="runs=False"):
        bare.probability(0.5, **event)
    with pytest.warns(hls.HLSWarning, match="taken to be independent"):
        bare.calibrate({"y1": 1, "y2": 0.5}, measurement_std=0.1, rng=0)
