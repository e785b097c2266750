"""The stores that release 1 wrote still open, and resume."""

import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hlsframework as hls

SAMPLES = Path(__file__).with_name("1")
ANSWERS = json.loads((SAMPLES / "answers.json").read_text())
problems = SimpleNamespace(**runpy.run_path(Path(__file__).with_name("problems.py")))


@pytest.mark.parametrize(
    ("method", "options"), [("auto", {}), ("hls-1", {"basis": hls.Polynomial(4)})]
)
def test_a_half_finished_store_resumes_with_the_runs_that_it_had_planned(method, options, tmp_path):
    store = shutil.copy(SAMPLES / f"half-{method}.sqlite", tmp_path)
    before = ANSWERS[f"half-{method}"]
    with hls.Study(problems.INPUTS, budget=1000, method=method, store=store, **options) as study:
        waiting, half = study.ask(), study.surrogate()
        assert study.runs == before["runs"]
        assert [waiting.ids[0], len(waiting)] == before["waiting"]
        assert waiting.points[0].tolist() == before["next_point"]
        assert waiting.seeds[0] == before["next_seed"]
        assert half.design.counts @ half.design.means == pytest.approx(before["total"])
        assert half.report.failures[0].message == "it diverged"
        while batch := study.ask():
            study.tell(batch, problems.simulate(batch.points, batch.rng))
        model = study.surrogate()
    assert model.report.runs == 1000
    assert model([0.5, 1.5]) == pytest.approx(np.sin(1.5) + 0.75, abs=0.05)
