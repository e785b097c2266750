import csv
import gzip
import io
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import hlsframework as hls
from hlsframework.tables import text
from hlsframework.tables.table import read_table, write_table

pytestmark = pytest.mark.filterwarnings("error")
PLAIN = "T (°C),y\n1.5,2.25\n2,-3\n"
VALUES = [[1.5, 2.25], [2, -3]]


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        PLAIN.replace("\n", ",,\n\n,,,\n"),
        '"T (°C)";"y"\n1,5;2,25\n2,0;-3\n',
        'T (°C),y\n"1,5","2,25"\n2,-3\n',
        '"T (°C)" y\n 1.5   2.25\n 2\t-3\n',
        "T (°C)      y\n   1.5   2.25\n     2     -3\n",
        "| T (°C) | y |\n|---|---|\n| 1.5 | 2.25 |\n| 2 | -3 |\n",
        "Y,run id,t (°c)\n2.25,a,1.5\n-3,b,2\n",
        "Oven trial, second day\nseed,42\n\n" + PLAIN,
        "sep=,\n# made by, a script\n" + PLAIN + "# the end\n",
        "# " + PLAIN,
        "T (°C),y\n1.5,2.25\nT (°C),y\n2,-3",
        '"T (°C)" "y"\n"1" 1.5 2.25\n"2" 2 -3\n',
        'T (°C),note,y\n1.5,"two\n\n# lines, ""quoted""",2.25\n2,5" pipe,-3\n',
        '5" pipe, "as built\n' + PLAIN,
        '"T\n(°C)",y\n1.5,2.25\n2,-3\n',
        "% Model:  oven.mph\n% Table:  Global Evaluation 1\n% T (°C)    y\n1.5   2.25\n2   -3\n",
        "% Model,oven.mph\n% T (°C),y\n1.5,2.25\n2,-3\n",
        "T (°C),done,y\n1.5,y,2.25\n2,n,-3\n",
    ],
)
@pytest.mark.parametrize("expected", [(), ("y",)])
def test_a_table_reads_the_same_however_it_was_saved(table_of, content, expected):
    assert_array_equal(table_of(content, expected=expected).matrix(["T (°C)", "y"]), VALUES)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (PLAIN.encode("cp1252"), "Windows-1252"),
        ("T (°C),y\n[deg],[m]\n1.5,2.25\n2,-3\n", "line 2, was left out"),
        ("T (°C),y\ndeg,m\n1.5,2.25\n2,-3\n", "line 2, was left out"),
        ("T (°C),y\n-,-\n1.5,2.25\n2,-3\n", "line 2, was left out"),
        ("id,T (°C),y\n1,1.5,2.25\n2,2,-3\nTotal,3.5,-0.75\n", "line 4, was left out"),
        ("id,T (°C),y\np,1.5,2.25\n#q,0,0\nr,2,-3\n", "could be data.*line 3"),
        (PLAIN + "Exported on 3 May\n", "line 4, was left out"),
    ],
)
def test_what_is_guessed_or_left_out_is_said(table_of, content, warning):
    with pytest.warns(hls.HLSWarning, match=warning):
        table = table_of(content, expected=["y"])
    assert_array_equal(table.matrix(["T (°C)", "y"]), VALUES)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.0D+07", 1e7),
        ("0.5771964-104", 5.771964e-105),
        ("-.31415", -0.31415),
        ("\u22122.5", -2.5),
        ("1,5E-03", 0.0015),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,234,567", 1234567),
        ("12.5%", 0.125),
        ("($3.50)", -3.5),
        ("TRUE", 1),
        ("1.234", 1.234),
        ("1,234", 1.234),
        *(
            (word, np.nan)
            for word in ("", "NA", "#DIV/0!", "<RuntimePrimitiveException>", "********")
        ),
    ],
)
def test_a_number_is_read_as_its_writer_meant(table_of, cell, value):
    assert_array_equal(table_of(f"a;y\n1;{cell}\n2;7\n").numbers("y"), [value, 7])


def test_other_cells_settle_whether_a_mark_separates_thousands(table_of):
    assert table_of("a\ty\n1\t1,234\n2\t0,5\n").numbers("y")[0] == 1.234
    assert table_of("a\ty\n1,5\t1,234\n").numbers("y")[0] == 1.234
    with pytest.warns(hls.HLSWarning, match="'1.234' was read as 1234"):
        assert table_of("a;y\n1,5;1.234\n").numbers("y")[0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "no header"),
        ("0.5 1.5 2\n3 4 5\n", "no header.*--columns"),
        ("# Dry, cold, still, dark\n# See the log\n1,2,3\n4,5,6\n", "no header.*above line 3"),
        ('"[run number]","1","2"\n"y","5","6"\n', "spreadsheet output"),
        (b"PK\x03\x04", "workbook"),
        (PLAIN.encode("utf-16")[:-1], "cut short"),
        ("a,why\n1,2\n", "no column 'y'"),
        ("y,a,y\n1,2,3\n", "2 columns named 'y'"),
        ("a,y\n1,2\n3,4\n5,6,5\n7,8\n", "line 4, has 3 cells"),
        ("a,b,y\n1,2,3\n4,5,6\n7,8", "line 4, has 2 cells"),
        ('a,y\n1,2\n3,"4\n5,6\n', "line 3: a quote is never closed"),
        ("a,y\n1,oops\n2,3\n", "line 2, column 'y': 'oops' is not a number"),
        ("a,y\n1,2\n2,10²\n", "not a number"),
        ("a,y\n1,2\n2,2024-001\n", "not a number"),
        ("a\ty\n1\t1,234\n", "decimal mark or a thousands separator"),
        ("a;y\n1;1.5\n2;2,5\n", "line 3.*Use one mark"),
    ],
)
def test_a_table_that_cannot_be_read_surely_is_refused_with_the_place(table_of, content, message):
    with pytest.raises(hls.InputError, match=message):
        table_of(content, expected=["y"]).numbers("y")


def test_a_wanted_name_may_begin_like_a_comment(table_of):
    assert table_of("% fat,y\n1,2\n", expected=["% fat"]).names == ("% fat", "y")


def test_rows_of_words_for_numbers_are_data(table_of):
    table = table_of("a,y\nyes,inf\n1,2\nnan,inf\n", expected=["y"])
    assert_array_equal(table.matrix(["a", "y"]), [[1, np.inf], [1, 2], [np.nan, np.inf]])


def test_names_that_differ_only_in_case_keep_their_own_columns(table_of):
    assert_array_equal(table_of("t,T\n1,2\n").matrix(["T", "t"]), [[2, 1]])
    with pytest.raises(hls.InputError, match="for both 'T' and 't'"):
        table_of("t,y\n1,2\n").matrix(["T", "t"])


def test_written_text_is_no_formula_and_reads_back(table_of):
    names = ["=1+1", "@a", "-b", "'=c", "a; rm x", "<script>"]
    stream = io.StringIO()
    write_table(stream, names, [["+cmd", "-1.5", -2.5, 1, 2, 3]])
    header, row = csv.reader(io.StringIO(stream.getvalue()))
    assert not any(cell[0] in "=+-@" for cell in [*header, row[0]])
    assert row[1:3] == ["-1.5", "-2.5"]
    table = table_of(stream.getvalue())
    assert table.names == tuple(names)
    assert table.text("=1+1") == ["+cmd"]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 3), st.lists(st.floats(allow_infinity=False), min_size=3, max_size=12))
def test_written_floats_read_back_bit_for_bit(tmp_path_factory, width, numbers):
    values = np.array(numbers[: len(numbers) // width * width]).reshape(-1, width)
    path, names = tmp_path_factory.getbasetemp() / "floats.csv", list("abc"[:width])
    with path.open("w") as stream:
        write_table(stream, names, values.tolist())
    assert_array_equal(read_table(path, expected=names).matrix(names), values)


@pytest.mark.parametrize(
    "content",
    ["1.5,2.25\n2,-3\n", "# Dry, cold\n1.5 2.25\n2 -3", "1,5;2,25\n2;-3", "A,Y\n1.5,2.25\n2,-3"],
)
def test_columns_name_a_table_and_lose_no_row(table_of, content):
    assert_array_equal(table_of(content, columns=["a", "y"]).matrix(["a", "y"]), VALUES)


def test_columns_that_replace_a_header_or_do_not_fit_are_remarked(table_of):
    with pytest.warns(hls.HLSWarning, match="line 1, was left out"):
        assert_array_equal(table_of(PLAIN, columns=["y", "t"]).matrix(["y", "t"]), VALUES)
    with pytest.raises(hls.InputError, match=r"gives 2 names, but the rows .* have 3 cells"):
        table_of("1,2,3\n4,5,6\n", columns=["a", "y"])


def test_rows_of_labels_are_not_taken_for_units_or_totals(table_of):
    table = table_of("grade,zone\ngood,north\naverage,south\n", expected=["grade", "zone"])
    assert table.text("grade") == ["good", "average"]
    assert table_of("good\nbad\n", columns=["grade"]).text("grade") == ["good", "bad"]


@pytest.mark.parametrize("name", ["two\nlines", "two\r\nlines", "a\n\n1,2\n# b", 'a "b"\n', "# a"])
@pytest.mark.parametrize("place", [0, 1])
def test_any_written_name_finds_its_column(table_of, name, place):
    names, stream = ["run", "y"], io.StringIO()
    names.insert(place, name)
    write_table(stream, names, [[1, 2, 3], [4, 5, 6]])
    table = table_of(stream.getvalue(), expected=["run"])
    assert_array_equal(table.matrix(names), [[1, 2, 3], [4, 5, 6]])


def test_time_is_linear_in_the_columns(table_of):
    def seconds(n_rows, n_columns):
        names = [f"c{j}" for j in range(n_columns)]
        row = ",".join(["0.25"] * (n_columns - 1))
        content = "\n".join([",".join(names), *[f"{row},NA"] * n_rows])
        start = time.process_time()
        assert table_of(content).matrix(names).shape == (n_rows, n_columns)
        return time.process_time() - start

    # Four times the columns take four times as long if time is linear, and else sixteen.
    assert seconds(3, 10_000) < 9 * seconds(3, 2_500)


def test_a_small_file_cannot_unpack_beyond_the_limit(table_of, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(hls.InputError, match="which is the limit"):
        table_of(gzip.compress(b"a,y\n" + b"1,2\n" * 2**19))
