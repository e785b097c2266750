import datetime
import gzip
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hlsframework as hls
from hlsframework.tables.formats import typed
from hlsframework.tables.saving import save_table
from hlsframework.tables.table import read_table

openpyxl = pytest.importorskip("openpyxl")
pandas = pytest.importorskip("pandas")
pytest.importorskip("pyarrow")
pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("scratch_folder")]
NAMES = ["=1+1", "two\nlines", "n"]
FLOATS = [0.1 + 0.2, 1.234, np.nan, -np.inf, 5e-324]
TEXTS = ["=A1", "007", "1,5", "#N/A", "'=x"]
ROWS = [[text, value, k] for k, (text, value) in enumerate(zip(TEXTS, FLOATS, strict=True))]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")


@pytest.mark.parametrize("path", ["t.csv", "t.tsv", "t.csv.gz", "t.XLSX", "t.parquet"])
def test_a_saved_table_reads_back_exactly(path):
    rows = [row for row in ROWS if row[0] != "1,5" or path[2] in "Xp"]  # only types can tell
    save_table(path, NAMES, iter(rows))
    table = read_table(path)
    assert table.names == tuple(NAMES)
    assert table.text(NAMES[0]) == [row[0] for row in rows]
    assert_array_equal(table.matrix(NAMES[1:]), [row[1:] for row in rows])


def test_text_stays_text_in_a_workbook():
    save_table("t.xlsx", NAMES, ROWS)
    texts, _, numbers = openpyxl.load_workbook("t.xlsx").active.columns
    assert [(cell.value, cell.data_type) for cell in texts] == [(t, "s") for t in ["=1+1", *TEXTS]]
    assert [cell.value for cell in numbers[1:]] == list(range(5))


@pytest.mark.parametrize(
    ("path", "bad"), [("t.xlsx", "\a"), ("t.xlsx", "x" * 40_000), ("t.xls", "")]
)
def test_a_table_that_cannot_be_written_leaves_the_old_file(tmp_path, path, bad):
    (tmp_path / path).write_text("old")
    with pytest.raises(hls.InputError, match=r"CSV|\.csv"):
        save_table(path, ["a"], [["fine"], [bad]])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_sheet_with_the_names_is_read_below_its_title():
    rows = [["Oven trial"], [], [None, "a", "y"], [None, 1.5, "2.25"], [None, 2, "#DIV/0!"]]
    workbook(notes=[["Made on", datetime.date(2020, 1, 2)]], runs=rows)
    table = read_table("t.xlsx", expected=["y"])
    assert_array_equal(table.matrix(["a", "y"]), [[1.5, 2.25], [2, np.nan]])
    assert table.place(1) == "row 5 of t.xlsx"


def test_what_a_workbook_leaves_in_doubt_is_said():
    workbook(runs=[["a", "y"], ["-", "-"], [1, 2]])
    with pytest.warns(hls.HLSWarning, match="was left out"):
        assert len(read_table("t.xlsx")) == 1
    workbook(monday=[["a", "y"], [1, 2]], tuesday=[["a", "y"], [3, 4]])
    with pytest.warns(hls.HLSWarning, match="'monday' was read, but 'tuesday'"):
        assert_array_equal(read_table("t.xlsx", expected=["y"]).numbers("y"), [2])
    workbook(runs=[["a", "y"], [1, 2], [2, "=A3*2"]])
    with pytest.warns(hls.HLSWarning, match="formulas with no saved result.*row 3"):
        assert_array_equal(read_table("t.xlsx").numbers("y"), [2, np.nan])


def test_parquet_from_pandas_keeps_labels_gaps_and_short_floats():
    columns = {"a": np.float32([0.1, 2]), "y": [1.5, None], "on": [True, False]}
    pandas.DataFrame(columns | {"kind": pandas.Categorical(["p", None])}).to_parquet("t.parquet")
    table = read_table("t.parquet")
    assert_array_equal(table.matrix(list(columns)), [[0.1, 1.5, 1], [2, np.nan, 0]])
    assert table.text("kind") == ["p", ""]


@pytest.mark.parametrize(("path", "module"), [("t.xlsx", "openpyxl"), ("t.parquet", "pyarrow")])
def test_a_limit_or_a_missing_library_is_named(monkeypatch, path, module):
    save_table(path, NAMES, ROWS)
    monkeypatch.setattr(typed, "MAX_CELLS", 10)
    with pytest.raises(hls.InputError, match="over 10 cells"):
        read_table(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(hls.InputError, match=r"hlsframework\[tables\]"):
        read_table(path)


def read_workbook(path):
    """Without pandas.read_excel, which refuses the oldest openpyxl that we support."""
    header, *rows = openpyxl.load_workbook(path, data_only=True).active.values
    return pandas.DataFrame(rows, columns=header, dtype=object)


@pytest.mark.parametrize(
    ("path", "read"),
    [
        ("p.csv.gz", lambda path: pandas.read_csv(path, dtype={"code": str})),
        ("p.xlsx", read_workbook),
        ("p.parquet", pandas.read_parquet),
    ],
)
def test_predictions_are_written_as_the_name_says(fit_lines, command, path, read):
    fit_lines(["a,y", "0,1", "0.5,2", "1,3"], "--target", "y")
    points = gzip.compress(b"0.25,007,12\n0.75,010,13\n")
    command("predict", "m.hls", "-", "--columns", "a,code,size", "-o", path, stdin=points)
    frame = read(path)
    assert frame[["a", "code", "size"]].to_numpy().tolist() == [
        [0.25, "007", 12],
        [0.75, "010", 13],
    ]
    assert frame["prediction"].tolist() == pytest.approx([1.5, 2.5])
