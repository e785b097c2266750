import csv
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main

STUDY = """
budget = 120
seed = 0
method = "hls-1"
basis = { name = "polynomial", degree = 1 }
inputs = { run = [0, 1], "=1+1" = [2, 3] }
"""
ORACLE = 'oracle = { name = "run", fn = "model.py:simulate" }\n'
MODEL = "def simulate(seed, run, **others):\n    return run + seed % 10 if seed % 13 else None\n"


def hls_command(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def rows_of(*arguments):
    return list(csv.DictReader(io.StringIO(hls_command(*arguments).stdout)))


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hls.Surrogate, "to_html", lambda self: "<html>")  # plots are slow
    Path("model.py").write_text(MODEL)
    Path("study.toml").write_text(STUDY + ORACLE)
    return "study.toml"


def write_results(path, rows):
    lines = ["y,hls_run,seed"]
    for row in rows:
        seed = int(row["seed"])
        value = float(row["run"]) + seed % 10 if seed % 13 else np.nan
        lines.append(f"{value},{row['hls_run']},{seed}")
    Path(path).write_text("\n".join(lines))
    return path


def test_run_writes_its_three_files_and_exports_every_run(study):
    assert "120" in hls_command("run", study, "-o", "out", "-j", 2).stdout
    files = sorted(path.name for path in Path("out").iterdir())
    assert files == ["model.hls", "report.html", "runs.sqlite"]
    rows = rows_of("runs", "out")
    assert list(rows[0]) == ["hls_run", "seed", "run", "'=1+1", "y", "message"]
    assert [int(row["hls_run"]) for row in rows] == list(range(120))
    for row in rows:
        if (seed := int(row["seed"])) % 13:
            assert (float(row["y"]), row["message"]) == (float(row["run"]) + seed % 10, "")
        else:
            assert (row["y"], "returned None" in row["message"]) == ("nan", True)
    failed = hls.load("out/model.hls").report.failed
    assert failed > 0
    assert f"Finished  120\nFailed    {failed}\n" in hls_command("status", "out").stdout


def test_ask_and_tell_in_parts_and_twice_give_the_model_of_run(study):
    hls_command("run", study, "-o", "ran")
    while rows := rows_of("ask", study):
        odd, even = write_results("odd.csv", rows[::-2]), write_results("even.csv", rows[-2::-2])
        hls_command("tell", study, odd)
        assert rows_of("ask", study) == rows[-2::-2][::-1]
        assert f"Waiting   {len(rows) // 2} in" in hls_command("status", study).stdout
        assert "known already" in hls_command("tell", study, odd, even).stderr
    told, ran = hls.load("study-results/model.hls"), hls.load("ran/model.hls")
    assert np.array_equal(told.coefficients, ran.coefficients)


def test_outputs_are_matched_by_name_and_blank_rows_keep_waiting(study):
    hls_command("ask", study)
    Path("1.csv").write_text("hls_run,p,q,message\n0,1,2,\n1,,,\n2,,,node lost\n4,5,,\n")
    Path("2.csv").write_text("Q,hls_run,P,seconds\n4,3,3,60\n")
    assert "2 rows with a blank" in hls_command("tell", study, "1.csv", "2.csv").stderr
    told = [(row["p"], row["q"], row["message"]) for row in rows_of("runs", study)]
    assert told == [("1.0", "2.0", ""), ("nan", "nan", "node lost"), ("3.0", "4.0", "")]


def test_columns_of_remarks_are_no_outputs_and_the_rest_name_the_models(study):
    while rows := rows_of("ask", study):
        lines = [f"{row['hls_run']},node7,{int(row['seed']) % 10}," for row in rows]
        Path("told.csv").write_text("\n".join(["hls_run,host,wait,notes", *lines]))
        hls_command("tell", study, "told.csv")
    model = hls.load("study-results/model.hls")
    assert (model.output_names, model.report.failed) == (("wait",), 0)


def test_status_counts_failures_that_differ_only_in_their_numbers_together(study):
    hls_command("ask", study)
    Path("told.csv").write_text("hls_run,y,message\n0,,diverged at 0.5\n1,,diverged at 0.75\n")
    hls_command("tell", study, "told.csv")
    assert "2 x 'diverged at 0.5'" in hls_command("status", study).stdout


def test_interrupted_run_says_where_its_runs_are_and_exits_as_a_shell_expects(study):
    Path("model.py").write_text(
        "left = iter(range(5))\ndef simulate(seed, **inputs):\n"
        "    if next(left) == 4: raise KeyboardInterrupt\n    return seed"
    )
    assert "The 4 finished runs are in" in hls_command("run", study, code=130).stderr


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("hls_run,seed,y\n0,5,1\n", "another study"),
        ("hls_run,y\n0,1\n5000,1\n", "never asked for"),
        ("hls_run,y\n0.5,1\n", "no run number"),
        ("hls_run\n0\n", "no column of results"),
    ],
)
def test_bad_results_are_refused_whole(table, message, study):
    hls_command("ask", study)
    Path("told.csv").write_text(table)
    assert message in hls_command("tell", study, "told.csv", code=1).stderr
    assert "Finished  0" in hls_command("status", study).stdout


def test_status_reads_a_store_that_is_being_written(tmp_path):
    with hls.Study([(0, 1)], budget=50, method="erm", store=tmp_path / "runs.sqlite") as study:
        study.tell([1, 2], [0.5, 0.7])
        assert "Finished  2" in hls_command("status", tmp_path).stdout
        study.tell([3], [0.5])
        assert "Finished  3" in hls_command("status", tmp_path).stdout


def test_mistakes_get_short_messages(study):
    assert "no store" in hls_command("status", "nowhere", code=1).stderr
    assert "hls ask" in hls_command("tell", study, "absent.csv", code=1).stderr
    assert "looks like a file" in hls_command("ask", study, "-o", "todo.csv", code=1).stderr
    Path(study).write_text(STUDY)
    assert "no [oracle]" in hls_command("run", study, code=1).stderr


@pytest.mark.usefixtures("no_plots")
def test_example_program_is_fitted_to_its_exact_mean(tmp_path, monkeypatch):
    example = Path(__file__).parents[2] / "docs" / "examples" / "external_program"
    folder = shutil.copytree(example, tmp_path / "example")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    hls_command("run", folder / "study.toml", "-o", tmp_path)
    assert "<html" in (tmp_path / "report.html").read_text()
    model = hls.load(tmp_path / "model.hls")
    birth, death = np.meshgrid([6, 10, 14], [0.6, 1, 1.9])
    exact = (birth / death * -np.expm1(-2 * death)).ravel()
    points = {"birth": birth.ravel(), "death": death.ravel()}
    assert (np.abs(model(points) - exact) < 4 * model.std(points)).all()
    assert model.report.rmse < 0.3


def test_conflict_is_named_and_replace_withdraws_the_result(study):
    hls_command("ask", study)
    for name, value in (("first", 1e200), ("second", 2), ("none", np.nan)):
        Path(f"{name}.csv").write_text(f"hls_run,y\n0,1\n1,{value}\n")
    assert "run 1 gave 1e+200" in hls_command("tell", study, "first.csv").stderr
    said = hls_command("tell", study, "second.csv").stderr
    assert "run 1 was 1e+200, and is now 2" in said
    assert "1 known already; 1 in conflict" in said
    assert "1 replaced" in hls_command("tell", study, "none.csv", "--replace").stderr
    assert [row["y"] for row in rows_of("runs", study)] == ["1.0", "nan"]


def test_inputs_and_labels_that_come_back_must_be_those_asked_for(study):
    Path(study).write_text(STUDY.replace('"=1+1" = [2, 3]', 'rule = ["fifo", "lifo"]'))
    row = rows_of("ask", study)[0]
    x, rule = float(row["run"]), row["rule"]
    other = {"fifo": "lifo", "lifo": "fifo"}[rule]
    for cells, code in ((f"{x + 0.01},{rule}", 1), (f"{x},{other}", 1), (f"{x:.4g},{rule}", 0)):
        Path("told.csv").write_text(f"hls_run,run,rule,y\n0,{cells},1\n")
        said = hls_command("tell", study, "told.csv", code=code).stderr
        assert ("run 0 was asked for at" in said) == bool(code)
    assert rows_of("runs", study)[0]["rule"] == rule
    Path(study).write_text(Path(study).read_text().replace("lifo", "random"))
    assert "had the categories" in hls_command("ask", study, code=1).stderr


def test_give_up_ends_each_round_with_the_runs_that_came_back(study):
    while rows := rows_of("ask", study):
        assert "Gave up on 0 runs" in hls_command("give-up", study).stderr
        hls_command("tell", study, write_results("told.csv", rows[2:]))
        assert "Gave up on 2 runs" in hls_command("give-up", study).stderr
    report = hls.load("study-results/model.hls").report
    assert (report.runs, sum("given up" in each.message for each in report.failures)) == (120, 4)


ASCII_SESSION = """
from hlsframework.cli import main
for command in ("run", "status", "runs"):
    main([command, "study.toml"], standalone_mode=False)
"""


def test_ascii_locale_and_a_message_that_is_not_utf8_give_no_traceback(study):
    Path(study).write_text(STUDY.replace("=1+1", "débit") + ORACLE, encoding="utf-8")
    Path("model.py").write_text(
        "import hlsframework\nhlsframework.Surrogate.to_html = lambda self: str(self.report)\n"
        "def simulate(seed, **inputs):\n"
        "    if seed % 13: return seed % 10\n"
        "    raise ValueError(b'd\\xe9faut'.decode(errors='surrogateescape'))\n"
    )
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-c", ASCII_SESSION]
    ended = subprocess.run(command, env=os.environ | locale, capture_output=True)
    assert ended.returncode == 0, ended.stderr
    assert "run,débit,y,message" in ended.stdout.decode()
    assert "d\\udce9faut" in ended.stdout.decode()


def test_interrupt_during_imports_gives_no_traceback(study):
    Path("numpy.py").write_text("raise KeyboardInterrupt")
    ended = subprocess.run([sys.executable, "-m", "hlsframework", "--help"], capture_output=True)
    assert (ended.returncode, ended.stderr) == (130, b"")
