import csv
import io
import json
import runpy
import shutil
import subprocess
import sys
import zipfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import hlsframework as hls
from hlsframework.cli import main

POINTS = np.random.default_rng(0).uniform(0, 1, (40, 2))
LINEAR = 'decoder = "plain"\nbasis = { name = "polynomial", degree = 1 }\n'


def run(line, *more, stdin=None, fails=False):
    result = CliRunner().invoke(main, [*line.split(), *more], stdin, catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.stderr
    return result


def write(name, text):
    Path(name).write_bytes(text.encode())


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Runs of y = 1 + 2a - b and z = a, and a model of y."""
    rows = [f"{k},{a},{b},{1 + 2 * a - b},{a},ok" for k, (a, b) in enumerate(POINTS.tolist())]
    with chdir(folder := tmp_path_factory.mktemp("originals")):
        write("runs.csv", "\n".join(["id,a,b,y,z,note", *rows]))
        write("line.toml", LINEAR)
        write("box.toml", f"{LINEAR}[inputs]\nb = [0, 1]\na = [0, 1]\nc = 7")
        run("fit runs.csv --target y --study box.toml -o m.hls")
    return folder


@pytest.fixture(autouse=True)
def _files(originals, scratch_folder):
    shutil.copytree(originals, ".", dirs_exist_ok=True)


def test_a_european_spreadsheet_gives_its_points_counts_and_names():
    write("t.csv", '\ufeff"T (°C)";"y"\r\n1,5;2,25\r\n1,5;2,75\r\n2,0;3,0\r\n')
    run("fit t.csv --target y -o t.hls")
    model = hls.load("t.hls")
    assert model.inputs.names == ("T (°C)",)
    assert_array_equal(model.design.points, [[1.5], [2.0]])
    assert_array_equal(model.design.counts, [2, 1])
    assert_array_equal(model.design.means, [2.5, 3.0])


@pytest.mark.parametrize("label", ["id", "Run No.", "k", ""])
def test_a_column_that_numbers_the_rows_is_left_out_and_said_to_be(label):
    write("t.csv", Path("runs.csv").read_text().replace("id", label, 1))
    result = run("fit t.csv --target Y --ignore z --study line.toml -o t.hls")
    assert hls.load("t.hls").inputs.names == ("a", "b")
    said = f"Column {label!r}" if label else "A column"
    assert result.stderr.startswith(f"Warning: {said} is not taken for an input")
    assert result.stderr.splitlines()[-1] == "Inputs: a, b"


def test_named_inputs_are_taken_without_question():
    run("fit runs.csv --target y --input ID --input a --study line.toml -o t.hls")
    model = hls.load("t.hls")
    assert model.inputs.names == ("id", "a")
    assert not model.report.warnings


def test_means_are_fitted_with_their_counts_and_spreads():
    write("t.csv", "a n mean sd\n0.0 4 1.0 2.0\n0.5 1 2.0 NA\n1.0 16 3.0 2.0\n")
    run("fit t.csv --target mean --counts n --sample-std sd --study line.toml -o t.hls")
    model = hls.load("t.hls")
    assert (model.inputs.names, model.report.runs) == (("a",), 21)
    assert_allclose(model.noise_std([0.5]), 2)


def test_predictions_match_columns_by_name_and_keep_the_others():
    result = run("predict m.hls - --level 0.5", stdin="Points to try\nB;tag;A\n0,5;=x;0,25\n")
    (row,) = records(result.stdout)
    assert list(row) == ["B", "tag", "A", "prediction", "std", "low", "high"]
    assert (row["B"], row["tag"], float(row["prediction"])) == ("0.5", "'=x", pytest.approx(1))
    assert not result.stderr


def test_intervals_are_those_of_the_model():
    run("fit runs.csv --target y --target z --input a --study line.toml -o t.hls")
    run("predict t.hls runs.csv --level 0.8 -o out.csv")
    rows, model, a = records(Path("out.csv").read_text()), hls.load("t.hls"), POINTS[:, :1]
    expected = [model(a), model.std(a), *model.interval(a, 0.8)]
    for kind, values in zip(["prediction", "std", "low", "high"], expected, strict=True):
        assert_array_equal([[float(row[f"{y}_{kind}"]) for y in "yz"] for row in rows], values)


def test_doubtful_points_draw_one_plain_line_each():
    result = run("predict m.hls -", stdin="a,b,std\n0,0,0\n,1,0\n2,0,0\n3,0,0\n")
    predictions = [float(row["hls_prediction"]) for row in records(result.stdout)]
    assert_allclose(predictions, [1, np.nan, 5, 7])
    missing, outside = result.stderr.splitlines()
    assert missing.startswith("Warning: In 1 row of standard input (first: line 3)")
    assert outside.startswith("Warning: In 2 rows of standard input (first: line 4)")


def test_a_table_without_rows_gets_no_predictions():
    assert run("predict m.hls -", stdin="a,b\n").stdout == "a,b,prediction,std,low,high\n"


def test_a_model_of_own_functions_takes_them_from_its_study():
    write("own.py", "import numpy\ndef all(x): return numpy.c_[x, x[:, 0] ** 0]")
    write("own.toml", 'decoder = "plain"\n[basis]\nname = "functions"\nfunctions = "own.py:all"')
    run("fit runs.csv --target y --ignore z --study own.toml -o t.hls")
    assert "--study" in run("predict t.hls runs.csv", fails=True).stderr
    for row in records(run("predict t.hls runs.csv --study own.toml").stdout):
        assert float(row["prediction"]) == pytest.approx(float(row["y"]))


@pytest.mark.usefixtures("no_plots")
def test_names_stay_text_in_tables_pages_and_source():
    names = ["<script>", "=1+1", "a; rm x"]
    rows = [f"{a},{b},{a * b},{a + b}" for a, b in POINTS.tolist()]
    write("t.csv", "\n".join([",".join([*names, "y"]), *rows]))
    run("fit t.csv --target y --study line.toml -o t.hls")
    assert run("predict t.hls t.csv").stdout.startswith("<script>,'=1+1,a; rm x,y,")
    assert run("report t.hls -o page.html").stdout.strip() == str(hls.load("t.hls").report).strip()
    page = Path("page.html").read_text("utf-8")
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    run("export t.hls -o source.py --name f")
    assert Path("source.py").read_text("utf-8") == hls.load("t.hls").export("python", name="f")
    assert callable(runpy.run_path("source.py")["f"])


def test_the_suffix_chooses_the_language():
    run("export m.hls -o m.c")
    assert Path("m.c").read_text() == run("export m.hls --language c").stdout
    assert Path("m.c").read_text() == hls.load("m.hls").export("c")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit none.csv --target y", "Cannot read none.csv"),
        ("fit runs.csv --target notes", "Did you mean 'note'"),
        ("fit runs.csv --target note", "line 2, column 'note'"),
        ("fit runs.csv --target y --target y", "named twice"),
        ("fit runs.csv --target y --input Y", "both an input and a result"),
        ("fit runs.csv --target y --sample-std z", "goes with --counts"),
        ("fit runs.csv --target y --counts z", "--sample-std or --noise-std"),
        ("fit runs.csv --target z --noise-std y --noise-std a", "once for each --target"),
        ("fit runs.csv --target y -o runs.csv", "is read by this command"),
        ("fit runs.csv --target y -o none/m.hls", "no folder"),
        ("fit runs.csv --target y --study box.toml --input a", "names the inputs already"),
        ("fit runs.csv --target y -o -", "Name a file"),
        ("fit m.hls --target y", "zip file"),
        ("predict m.hls box.toml", "box.toml"),
        ("predict runs.csv runs.csv", "runs.csv"),
        ("export m.hls --name 1x", "1x"),
    ],
)
def test_a_mistake_gets_a_short_message(line, message):
    result = run(line, fails=True)
    assert message in result.stderr.splitlines()[-1]
    assert not result.stdout


def test_rows_outside_the_law_are_named_by_column_count_and_line():
    write("t.csv", "# a title\na,b,y\n0,0,1\n0.5,1.5,1\n1,2,1\n")
    error = run("fit t.csv --target y --study box.toml", fails=True).stderr
    assert all(part in error for part in ("Column 'b'", "2 rows", "line 4 of t.csv", "1.5"))


def rewritten(change):
    with zipfile.ZipFile("m.hls") as old, zipfile.ZipFile("bad.hls", "w") as new:
        for name in old.namelist():
            data = old.read(name)
            if name.endswith(".json"):
                change(document := json.loads(data))
                data = json.dumps(document)
            new.writestr(name, data)


@pytest.mark.parametrize(
    "command", ["predict bad.hls runs.csv", "report bad.hls", "export bad.hls"]
)
def test_a_model_file_that_cannot_be_used_says_why(command):
    Path("bad.hls").write_bytes(Path("m.hls").read_bytes()[:-200])
    assert "cut short" in run(command, fails=True).stderr
    rewritten(lambda document: document.update(version=999))
    assert "999" in run(command, fails=True).stderr
    rewritten(lambda document: document["space"].update(basis="os:system"))
    assert "plugin" in run(command, fails=True).stderr


def test_help_loads_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "hlsframework", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "predict" in result.stdout
    assert "numpy" in loaded
    assert not loaded & {"scipy.stats", "scipy.optimize", "matplotlib", "joblib", "sklearn"}
