import csv
import io
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main


def run(line, *, fails=False):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.stderr
    return result


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    a, fast = rng.random(600), rng.random(600) < 0.5
    y = {"cost": rng.normal((a - 0.3) ** 2 + fast, 0.01), "wait": rng.normal(1 - a, 0.01)}
    inputs = {"a": (0, 1), "fast": [False, True]}
    options = {"basis": hls.Polynomial(2), "decoder": "plain", "noise_std": 0.01}
    return hls.fit_data({"a": a, "fast": fast}, y, inputs=inputs, **options)


@pytest.fixture(autouse=True)
def _saved(model, scratch_folder):
    model.save("m.hls")


def test_the_best_point_is_printed_drawn_and_written_for_predict():
    request = "--target cost --fix fast=true --at-most wait=0.5 -o best.csv --plot best.png"
    assert "Left to gain" in run(f"optimize m.hls --minimize {request}").stdout
    (row,) = records(run("predict m.hls best.csv").stdout)
    assert float(row["a"]) == pytest.approx(0.5, abs=0.005)
    assert float(row["cost_prediction"]) == pytest.approx(1.04, abs=0.005)
    assert Path("best.png").read_bytes().startswith(b"\x89PNG")


def test_calibrate_writes_the_librarys_draws(model):
    request = "--observed wait=0.2 --observed wait=0.22 --measurement-std wait=0.05 --draws 300"
    rows = records(run(f"calibrate m.hls {request} --seed 3 -o - --plot pairs.svg").stdout)
    found = model.calibrate({"wait": [0.2, 0.22]}, measurement_std=0.05, n=300, rng=3)
    assert [float(row["a"]) for row in rows] == pytest.approx(found.draws["a"])
    assert "<svg" in Path("pairs.svg").read_text("utf-8")


def test_an_observation_that_nothing_explains_draws_a_warning():
    assert "Warning: No inputs explain" in run("calibrate m.hls --observed wait=1.5").stderr


def test_predict_adds_the_chances_on_either_side():
    Path("x.csv").write_text("a,fast\n0.5,true\n,false\n")
    row, gap = records(run("predict m.hls x.csv --target wait --above 0.51 --below 0.5").stdout)
    assert float(row["p_above"]) == pytest.approx(0.16, abs=0.08)
    assert float(row["p_below_low"]) < 0.5 < float(row["p_below_high"])
    assert gap["p_above"] == "nan"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimize m.hls --target cost", "either --minimize or --maximize"),
        ("optimize m.hls --minimize", "several outputs"),
        ("optimize m.hls --minimize --target cost --fix a", "not NAME=VALUE"),
        ("optimize m.hls --minimize --target cost --fix a=0,5", "Give one number"),
        ("optimize m.hls --minimize --target cost --fix a=0 --fix a=1", "twice"),
        ("optimize m.hls --minimize --target cost --fix fats=true", "Did you mean 'fast'"),
        ("optimize m.hls --minimize --target cost --at-least wait=9", "meet the bounds"),
        ("optimize m.hls --minimize --target cost --plot a.doc", ".png, .svg or .pdf"),
        ("calibrate m.hls --observed wait=1 -o m.hls", "is read by this command"),
        ("calibrate m.hls --observed wait=1 --observed wait=1 --observed cost=0", "as many"),
        ("predict m.hls x.csv --target wait", "--above or --below"),
    ],
)
def test_a_bad_request_names_its_cause(line, message):
    assert message in run(line, fails=True).stderr
