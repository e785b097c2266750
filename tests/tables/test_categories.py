import csv
import io
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hlsframework as hls

pandas = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*only a few levels")
SHIFT = {"none": 0, "lifo": 5, "fifo": 2}
ROWS = [list(row) for row in product(SHIFT, [True, False], [0.0, 0.3, 0.6, 1.0], range(2))]
ROWS = [row[:3] for row in ROWS]
Y = [SHIFT[policy] + 10 * fast + load for policy, fast, load in ROWS]
FRAME = pandas.DataFrame(ROWS, columns=["policy", "fast", "load"])
PLAIN = {"basis": hls.Polynomial(2), "decoder": "plain"}


@pytest.fixture(scope="module")
def model():
    return hls.fit_data(FRAME, Y, **PLAIN)


@pytest.mark.parametrize(
    "x",
    [
        FRAME,
        FRAME.astype({"policy": "category", "fast": "boolean"}),
        FRAME.to_dict("list"),
        FRAME.to_records(index=False),
        FRAME.to_numpy(),
        ROWS,
    ],
)
def test_text_and_booleans_are_categories_in_any_container(x):
    model = hls.fit_data(x, Y, **PLAIN)
    assert [m.labels for m in model.inputs.marginals[:2]] == [tuple(sorted(SHIFT)), (False, True)]
    assert_allclose(model(x), Y, atol=1e-9)
    assert model.mean() == pytest.approx(7 / 3 + 5 + 0.5)


def test_one_point_is_given_by_label_or_as_an_array_of_positions(model):
    named = {"load": 0.5, "fast": True, "policy": "lifo"}
    for x in (named, pandas.Series(named), ["lifo", True, 0.5], np.array([1, 1, 0.5])):
        assert model(x) == pytest.approx(15.5)
    assert_allclose(model(named | {"policy": ["fifo", "none"]}), [12.5, 10.5])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (["lilo", True, 0.5], "no category 'lilo'.*'fifo', 'lifo', 'none'"),
        ([1, True, 0.5], "no category 1"),
        ([None, True, 0.5], "one of its labels"),
        (np.array([0.5, 1, 0.5]), "no position 0.5"),
    ],
)
def test_an_unknown_label_is_refused(model, x, message):
    with pytest.raises(hls.InputError, match=message):
        model(x)


def test_numbers_as_labels_are_not_taken_for_positions_in_silence():
    inputs = {"zone": hls.Choice([1, 2, 3])}
    model = hls.fit_data([1, 2, 3] * 2, [10, 40, 20] * 2, inputs=inputs, **PLAIN)
    assert_allclose([model([1, 2]), model(np.array([0, 1]))], [[10, 40]] * 2)
    with pytest.warns(hls.HLSWarning, match="is a position"):
        model(np.array([1, 2]))


def test_a_label_whose_runs_all_failed_is_unknown():
    y = np.where(FRAME["policy"] == "fifo", np.nan, Y)
    with pytest.warns(hls.HLSWarning, match="Left out 16"):
        model = hls.fit_data(FRAME, y, **PLAIN)
    assert model.inputs.marginals[0].labels == ("lifo", "none")
    assert model(["lifo", False, 0]) == pytest.approx(5)


@pytest.mark.parametrize("column", [[1.5, "oops"], ["1.5", "oops"], ["1,5", "2,5"]])
def test_numbers_with_a_stray_word_are_no_category(column):
    with pytest.raises(hls.InputError, match="among numbers"):
        hls.fit_data({"a": column * 24}, Y)


def test_one_label_in_two_spellings_is_pointed_out():
    with pytest.warns(hls.HLSWarning, match="'FIFO' and 'fifo' were fitted as two"):
        hls.fit_data({"policy": ["fifo", "FIFO", "lifo"] * 16}, Y, **PLAIN)


def test_the_commands_read_and_write_labels(fit_lines, command):
    rows = [
        f"{policy},{str(fast).upper()},{load},{SHIFT[policy] + 10 * fast + load},run {k},ok,{note}"
        for k, (policy, fast, load) in enumerate(row for row in ROWS if row[0] != "lifo")
        for note in [["", "", "", "redo", "", "odd"][k % 6]]
    ]
    model, said = fit_lines(["policy,fast,load,y,name,status,note", *rows], "--target", "y")
    assert (model.inputs.names, model.report.runs) == (("policy", "fast", "load"), 32)
    assert all(f"'{name}' is not taken" in said for name in ("name", "status", "note"))

    result = command(
        "predict", "m.hls", "-", stdin="load,fast,policy\n0,yes,none\n1,0,fifo\n1,0,NA"
    )
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [row["fast"] for row in rows] == ["True", "False", "False"]
    assert_allclose([float(row["prediction"]) for row in rows], [10, 3, np.nan])
    error = command("predict", "m.hls", "-", stdin="load,fast,policy\n0,no,lifo", fails=True).stderr
    assert all(part in error for part in ("line 2", "'lifo'", "'fifo', 'none'"))


@pytest.mark.parametrize("options", [[], ["--input", "a"]])
def test_a_stray_word_in_a_file_is_refused_with_its_line(fit_lines, options):
    lines = ["a,y", *["1,2", "2,3"] * 5, "oops,4", "1,2"]
    said = fit_lines(lines, "--target", "y", *options, fails=True)[1]
    assert "line 12, column 'a': 'oops' is not a number" in said
