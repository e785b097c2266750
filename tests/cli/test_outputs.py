"""Declared outputs in study files and tables."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main

STUDY = """
budget = 40
seed = 0
method = "hls-0"
basis = { name = "polynomial", degree = 1 }
inputs = { a = [0, 1] }
[outputs]
"""


def command(*arguments, code=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def table(*arguments):
    return pd.read_csv(io.StringIO(command(*arguments).stdout))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hls.Surrogate, "to_html", lambda self: "<html>")  # plots are slow


def test_a_curve_and_an_optional_output_go_through_tell_status_runs_and_fit():
    declared = "c = { grid = { start = 0, stop = 1, count = 3 } }\nt = { optional = true }"
    Path("s.toml").write_text(STUDY + declared)
    runs = table("ask", "s.toml")
    y = runs.a + runs.seed % 3
    runs = runs.assign(p=y, t=y.where(runs.run % 4 > 0), **{f"c[{k}]": k + y for k in (1, 0, 0.5)})
    runs[20:].to_csv("late.csv", index=False)
    runs[:20].iloc[:, ::-1].to_csv("early.csv", index=False)
    command("tell", "s.toml", "late.csv", "early.csv")
    status = command("status", "s.toml").stdout
    assert "c (3 values), t (optional), p" in status
    assert "Failed    0" in status
    stored = table("runs", "s.toml")
    np.testing.assert_allclose(stored[runs.columns], runs)
    command("runs", "s.toml", "-o", "all.csv")
    command("fit", "all.csv", "--study", "s.toml", "--target", "t", "--target", "c", "-o", "m.hls")
    model = hls.load("m.hls")
    assert (model.output_names, model.report.failed) == (("t", "c"), 0)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("p = { lowr = 0 }", "lower"),
        ("p = [0, 1]", "must be a table"),
        ("p = { grid = { start = 0, stop = 1 } }", "count"),
        ("p = { lower = 2, upper = 1 }", "The output 'p'"),
        ("tolerance = 0.1", "Move it above"),
    ],
)
def test_a_slip_under_outputs_is_named(line, message):
    Path("s.toml").write_text(STUDY + line)
    assert message in command("ask", "s.toml", code=1).stderr
