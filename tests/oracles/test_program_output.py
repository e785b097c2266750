"""Reading what a program printed: any text gives numbers or a reason, quickly."""

import json
import time
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hlsframework.oracles.dakota import _results
from hlsframework.oracles.outputs import closing_outputs, matched_outputs, row_under

NAN = np.nan
CHARACTERS = '[]{}",;:=#*.+-1eDp \t\r\n\x00\x85\u0663\u00b2'
quick = settings(derandomize=True, max_examples=200, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "keys", "names", "values"),
    [
        (
            'log\n{"p": 1, "q": {"r": null}, "c": [2, 3]}',
            (),
            ["p", "q.r", "c", "c"],
            [1, NAN, 2, 3],
        ),
        ('{"p": 1, "status": "ok"}', ["q", "p"], "qp", [NAN, 1]),
        ("starting up\np 1\nc 2 3", (), "pcc", [1, 2, 3]),
        ("mean wait = 1.0D+01\nq: None\nc = [2, 3]", (), ["mean wait", *"qcc"], [10, NAN, 2, 3]),
        ("p=1, q=nan", (), "pq", [1, NAN]),
        ("step 1\np 2\nstep 2\np 3", ["p"], "p", [3]),
        pytest.param("step 1\n" * 30_000 + "p 2", ["p"], "p", [2], id="a long log"),
        ('done\n"p","q"\n1,2', (), "pq", [1, 2]),
        ("# t c\n0 5\n1 NA", ["c"], "cc", [5, NAN]),
        ("p,q,r\n1,,3", ["r", "q"], "rq", [3, NAN]),
        ("converged\n1", (), "", [1]),  # a log, which another run may word otherwise
        ("not converged\n1 2", (), "", [1, 2]),
        ("t,c\n0,5\n1,6", (), "", [0, 5, 1, 6]),
        ("1 nan 3", (), "", [1, NAN, 3]),
    ],
)
def test_outputs_are_named_and_a_missing_one_keeps_the_others(text, keys, names, values):
    outcome = closing_outputs(text, keys)
    assert outcome.names == tuple(names)
    np.testing.assert_array_equal(outcome.values, [values])
    assert bool(outcome.messages) == bool(np.isnan(values).any())


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("step 1\nstep 2\np 3", (), "choose with keys"),
        ('{"p": 1, "status": "ok"}', (), "'status' has 'ok'.*choose with keys"),
        ("finished at 12:30", (), "give a pattern"),
        ("step 1 of 2", (), "give a pattern"),
        ("1 2", ["p"], "no header"),
    ],
)
def test_what_is_ambiguous_is_refused(text, keys, message):
    with pytest.raises(ValueError, match=message):
        closing_outputs(text, keys)


def test_an_optional_group_that_does_not_match_is_missing():
    outcome = matched_outputs("p=1", r"p=(?P<p>\d)(?: q=(?P<q>\d))?")
    assert outcome.names == ("p", "q")
    np.testing.assert_array_equal(outcome.values, [[1, NAN]])


FORMS = {
    "JSON": json.dumps,
    "indented JSON": lambda row: json.dumps(row, indent=0),
    "spaces": lambda row: "\n".join(f"{name}  {x!r}" for name, x in row.items()),
    "equals": lambda row: ", ".join(f"{name}={x:.17E}" for name, x in row.items()),
    "CSV": lambda row: ",".join(row) + "\r\n" + ",".join(map(repr, row.values())) + "\r\n",
}


@quick
@given(
    st.dictionaries(
        st.sampled_from(["p", "e1", "D", "é", "a.b"]), st.floats(allow_infinity=False), min_size=2
    ),
    st.sampled_from(sorted(FORMS)),
    st.text(CHARACTERS),
)
def test_printed_outputs_read_back_bit_for_bit_after_any_log(row, form, log):
    outcome = closing_outputs(f"{log}\nall done\n{FORMS[form](row)}")
    assert outcome.names == tuple(row)
    np.testing.assert_array_equal(outcome.values, [list(row.values())])


PIECES = [*CHARACTERS, "25", "nan", "inf", "null", '"p":']


@quick
@given(
    st.lists(st.sampled_from(PIECES)).map("".join),
    st.sampled_from([(), ["p"], ["p.0", "q"]]),
)
def test_any_text_gives_one_run_or_a_value_error(text, keys):
    readers = [
        lambda: closing_outputs(text, keys),
        lambda: row_under("p,q", text, keys),
        lambda: matched_outputs(text, r"(?P<p>\S+) ?(?P<q>\S+)?"),
    ]
    for read in readers:
        with suppress(ValueError):
            outcome = read()
            assert outcome.values.shape == (1, len(outcome.names) or outcome.values.size)
            assert bool(outcome.messages) != bool(np.isfinite(outcome.values).all())
    with suppress(ValueError):
        assert len(_results(text, 2)) <= 4


@pytest.mark.parametrize(
    ("start", "piece", "end"),
    [
        ("", "0.12345678\n", ""),
        ("", "1 ", ""),
        ("", "1", "x"),
        ("", "p 1\n", ""),
        ("[", "1,", "1]"),
        ("", "[\n", "]"),
    ],
)
def test_a_flood_is_refused_quickly(start, piece, end):
    text = start + piece * (2**26 // len(piece)) + end  # as much as is ever read
    began = time.process_time()
    with pytest.raises(ValueError, match="output"):
        closing_outputs(text)
    assert time.process_time() - began < 3


def test_a_flood_is_refused_in_less_memory_than_it_takes_itself():
    text = "0.12345678 " * (2**26 // 11) + "1"
    tracemalloc.start()
    with pytest.raises(ValueError, match="print only the results"):
        closing_outputs(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(text)


@pytest.mark.parametrize("log", ["step done\n" * 10**6, "." * 10**7 + "\n"], ids=["lines", "line"])
def test_a_long_log_before_the_result_does_no_harm(log):
    assert closing_outputs(log + "1.5").values.tolist() == [[1.5]]
