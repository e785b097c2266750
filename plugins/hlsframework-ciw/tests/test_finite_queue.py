import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hlsframework_ciw import FiniteQueue

import hlsframework as hls
from hlsframework.contracts import Batch
from hlsframework.testing import checks


@pytest.mark.parametrize("check", checks("oracle", "finite-queue"), ids=str)
def test_conformance(check):
    check()


def test_the_exact_answer_allows_for_the_empty_start():
    assert FiniteQueue().exact() == pytest.approx(0.083209, abs=1e-6)  # 0.088819 in the long run


def test_in_the_long_run_it_is_erlangs_loss_formula():
    exact = FiniteQueue().exact(arrival_rate=2, servers=2, capacity=2, horizon=1e6)
    assert exact == pytest.approx(2 / (1 + 2 + 2), rel=1e-5)


def test_runs_with_several_servers_have_the_exact_mean_and_leave_the_global_stream_alone():
    inputs = {"arrival_rate": 3, "servers": 2, "capacity": 4, "horizon": 20}
    points = np.tile([*map(float, inputs.values())], (300, 1))
    state = random.getstate()
    runs = FiniteQueue().run(Batch(ids=np.arange(300), points=points, names=tuple(inputs)))
    assert random.getstate() == state
    assert abs(np.mean(runs) - FiniteQueue().exact(**inputs)) < 4 * np.std(runs) / np.sqrt(300)


def test_the_example_study_matches_the_exact_answer(tmp_path):
    study = Path(__file__).parents[1] / "example.toml"
    subprocess.run([sys.executable, "-m", "hlsframework", "run", study, "-o", tmp_path], check=True)
    model = hls.load(tmp_path / "model.hls")
    points = model.inputs.sample(64, np.random.default_rng(0))
    exact = [FiniteQueue().exact(arrival_rate=a, service_rate=s) for a, s, _ in points]
    error = np.sqrt(np.mean((model(points) - exact) ** 2))
    assert error < 0.01  # the noise of one run is about 0.07
    assert error < 3 * model.report.rmse


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"arrivals": (1, 2)}, "no 'arrivals'"),
        ({"arrival_rate": (-2, -1)}, "above 0"),
        ({"capacity": (2, 9)}, "whole values"),
        ({"arrival_rate": (1, 2), "servers": 6}, "at least servers"),
    ],
)
def test_a_mistaken_input_stops_the_study(inputs, message):
    with pytest.raises(hls.InputError, match=message):
        hls.fit("finite-queue", inputs, budget=100, rng=0)
