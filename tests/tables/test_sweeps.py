"""Tables as NetLogo, Mesa and COMSOL write them, of y = a + 100 b."""

from itertools import product

import numpy as np
import pytest

RUNS = list(enumerate(product([10, 20, 30], [0.1, 0.2, 0.4], range(3))))
PREAMBLE = [
    '"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"',
    '"herd.nlogo"',
    '"grazing"',
    '"03/04/2025 09:08:07:006 +0000"',
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"',
    '"-25","25","-25","25"',
]


def netlogo(steps):
    rows = [["[run number]", "a", "b", "[step]", "count sheep", "count wolves"]]
    rows += [[k, a, b, t, a + t * b, k % 5] for t in steps for k, (a, b, _) in RUNS]
    return PREAMBLE + [",".join(f'"{cell}"' for cell in row) for row in rows]


def mesa(steps=(100,)):
    rows = [
        f"{k},{again},{t},{a},{b},{a + t * b},{agent},{a + t * b + 2 * agent - 3}"
        for k, (a, b, again) in RUNS
        for t, agent in product(steps, [1, 2])
    ]
    return ["RunId,iteration,Step,a,b,y,AgentID,wealth", *rows]


@pytest.mark.parametrize(
    ("lines", "target", "remark"),
    [
        (netlogo([100]), "count sheep", None),
        (netlogo([0, 50, 100]), "count sheep", "only the last is fitted"),
        (mesa(), "y", "'wealth' is not taken for an input"),
        ([line.upper() for line in netlogo([100])], "count sheep", None),
        (["Run ID,Iteration,Step,a,b,y,agent_id,wealth", *mesa()[1:]], "y", "'wealth' is not"),
        (mesa([0, 50, 100]), "y", "only the last is fitted"),
        (mesa(), "wealth --ignore y", "their mean is fitted"),
    ],
)
def test_each_run_of_a_sweep_counts_once(fit_lines, lines, target, remark):
    model, said = fit_lines(
        lines, "--target", *([target] if "--" not in target else target.split())
    )
    assert ([*map(str.lower, model.inputs.names)], model.report.runs) == (["a", "b"], 27)
    assert model([15, 0.3]) == pytest.approx(45)
    assert remark in said if remark else "Warning" not in said


def test_a_run_that_raised_has_failed(fit_lines):
    lines = netlogo([100])
    lines[7] = lines[7].replace('"20.0"', '"<RuntimePrimitiveException>"')
    report = fit_lines(lines, "--target", "count sheep")[0].report
    assert (report.runs, report.failed) == (27, 1)


def test_the_step_can_be_an_input(fit_lines):
    model, said = fit_lines(
        netlogo([0, 100]), "--target=count sheep", "--input=a", "--input=[step]"
    )
    assert (model.inputs.names, model.report.runs) == (("a", "[step]"), 54)
    assert "share their run's noise" in said


def test_joined_batches_are_not_merged_by_their_run_numbers(fit_lines):
    assert "its own RunId" in fit_lines(mesa() + mesa(), "--target", "y", fails=True)[1]


def test_a_second_output_is_pointed_out(fit_lines):
    noise = np.random.default_rng(0).standard_normal(54)
    rows = [f"{a},{b},{a + 100 * b},{a + noise[k]}" for k, (_, (a, b, _)) in enumerate(RUNS * 2)]
    warnings = fit_lines(["a,b,y,z", *rows], "--target", "y")[0].report.warnings
    assert any("'z' was taken for an input, but looks like another output" in w for w in warnings)


def test_comsol_names_its_columns_in_the_last_comment(fit_lines):
    top = [
        "% Model:     rod.mph",
        "% Table:     Table 2 - Probe",
        "% a (m)   b (m)   Peak load (N)",
    ]
    rows = [f"{a}      {b}      {a + 100 * b}" for _, (a, b, _) in RUNS]
    model, _ = fit_lines(top + rows, "--target", "Peak load (N)")
    assert model({"a (m)": 15, "b (m)": 0.3}) == pytest.approx(45)


def test_a_table_without_a_header_is_fitted_as_the_error_advises(fit_lines):
    rows = [f"{a} {b} {a + 100 * b}" for _, (a, b, _) in RUNS]
    assert "--columns a,b,y" in fit_lines(rows, "--target", "y", fails=True)[1]
    model, _ = fit_lines(rows, "--target", "y", "--columns", "a,b,y")
    assert (model.report.runs, model([15, 0.3])) == (27, pytest.approx(45))
