import csv
import io
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main

DAYS = [1, 2, 4]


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


@pytest.fixture(scope="module")
def curved():
    rng = np.random.default_rng(0)
    a = rng.random(200)
    y = {"path": rng.normal(np.outer(a, DAYS), 0.1), "end": rng.normal(a, 0.1)}
    options = {"basis": hls.Polynomial(1), "decoder": "plain"}
    outputs = {"path": hls.Output(grid=DAYS)}
    return hls.fit_data({"a": a}, y, inputs={"a": (0, 1)}, outputs=outputs, **options)


@pytest.fixture(autouse=True)
def _saved(model, curved, scratch_folder):
    model.save("m.hls")
    curved.save("c.hls")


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


@pytest.fixture(scope="module")
def of_two_runs(curved):
    seen = {"path": [[0.5, 1.1, 2.0], [0.6, 1.0, 2.1]], "end": [0.4, 0.6]}
    return curved.calibrate(seen, rng=0).draws["a"]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("path[4],path[1],path[2],end 2.0,0.5,1.1,0.4 2.1,0.6,1.0,0.6", ""),
        ("0.5,0.4 1.1,0.6 2.0, 0.6, 1.0, 2.1,", "--columns path,end"),
        ("day,path 4,2.0 4,2.1 1,0.5 1,0.6 2,1.1 2,1.0", "--observed end=0.4 --observed end=0.6"),
    ],
    ids=["across", "down", "by the grid's places"],
)
def test_calibrate_reads_curves_from_a_table(of_two_runs, table, options):
    Path("seen.csv").write_text(table.replace(" ", "\n"))
    result = run(f"calibrate c.hls seen.csv {options} -o -")
    assert [float(row["a"]) for row in records(result.stdout)] == pytest.approx(of_two_runs)
    assert not result.stderr


def test_a_column_that_is_no_output_is_not_passed_over_in_silence():
    Path("seen.csv").write_text("end,a\n0.5,0.3\n")
    assert "not used: 'a'. To hold an input" in run("calibrate c.hls seen.csv").stderr


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("day,size 1,2", "", "no column for any output"),
        ("path 1 2", "", "each of the 3 places"),
        ("path[1],path[2] 1,2", "", "no column 'path[4]'"),
        ("day,path 1,1 2, 4,3", "", "no finite value in line 3"),
        ("day,path 1, 2,", "", "is empty"),
        ("end 1", "--observed end=1", "both give 'end'"),
        ("end 1", "--observed path=1", "is a curve"),
        ("end 1", "-o seen.csv", "is read by this command"),
    ],
)
def test_a_bad_table_names_its_cause(table, options, message):
    Path("seen.csv").write_text(table.replace(" ", "\n"))
    assert message in run(f"calibrate c.hls seen.csv {options}", fails=True).stderr


def test_an_observation_that_nothing_explains_draws_a_warning():
    assert "Warning: No inputs explain" in run("calibrate m.hls --observed wait=1.5").stderr


def test_predict_adds_the_chances_on_either_side():
    Path("x.csv").write_text("a,fast\n0.5,true\n,false\n")
    row, gap = records(run("predict m.hls x.csv --target wait --above 0.51 --below 0.5").stdout)
    assert float(row["p_above"]) == pytest.approx(0.16, abs=0.04)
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
        ("calibrate m.hls", "a table of observations, or --observed"),
        ("calibrate m.hls --observed wait=1 --columns a", "--columns names"),
        ("calibrate m.hls --observed wait=1 -o m.hls", "is read by this command"),
        ("calibrate m.hls --observed wait=1 --observed wait=1 --observed cost=0", "as many"),
        ("predict m.hls x.csv --target wait", "--above or --below"),
    ],
)
def test_a_bad_request_names_its_cause(line, message):
    assert message in run(line, fails=True).stderr
