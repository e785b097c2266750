"""Whatever a file holds, reading it gives a result or an HLSError, soon and in little memory."""

import random
import time
import tracemalloc
from contextlib import contextmanager, suppress

import pytest

import hlsframework as hls
from hlsframework.cli.study_file import read_study
from hlsframework.tables.roles import input_columns
from hlsframework.tables.run_inputs import from_table
from hlsframework.tables.saving import save_table
from hlsframework.tables.sweeps import one_row_per_run
from hlsframework.tables.table import read_table

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
TABLES = [
    'Title\na,kind,y,seed\n1.5,"p, q",2,1\n2,r,-3e2,1\n4,r,NA,2\n5,"p, q",1,2\nTotal,,1,\n',
    "% a (m)   y\n1,5   2\n2   3\n",
    "RunId;Step;a;y;AgentID\n0;1;1;2;1\n0;1;1;2;2\n1;1;2;3;1\n1;2;2;4;1\n",
]
PIECES = [*'"\n\r\t,; |#%.-e=\0\x1f\x85²٣', '""', "y", "1e999", "nan", "true", "9" * 500, "\xff"]
VALUES = [
    *[
        "0",
        "-1",
        "1.5",
        "nan",
        "inf",
        "1e308",
        "9" * 400,
        "true",
        '""',
        '"x"',
        '"a:b"',
        '"\\u0000"',
    ],
    *["[]", "[1]", "[0, 1]", "[[0, 1]]", '["p", 1]', "[{}]", "[nan, 1, 2]", "{}", "2020-01-02"],
    *["10_000_000_000", f"[0, {'9' * 400}]", "[[1, 0], [0, 1]]", '["polynomial"]', '"polynomial"'],
]
STUDIES = [
    "budget = @\nnoise_std = @\n[inputs]\na = [0, 1]",
    *(
        f"budget = 9\n{line}\n[inputs]\na = [0, 1]"
        for line in [
            "families = @",
            "noise = @",
            "oracle = @",
            "basis = { name = @ }",
            'basis = { name = "polynomial", degree = @ }',
            'sampler = { name = "fixed", points = @ }',
            'oracle = { name = "field", g = @, latent = { distribution = @ } }',
        ]
    ),
    "budget = 9\ninputs = @",
    *(
        f"budget = 9\n[inputs]\n{line}"
        for line in [
            "a = @",
            "a = { from = @, to = @ }",
            "a = { from = 0, to = @ }",
            "a = { choices = @ }",
            "a = { choices = [1, 2], probabilities = @ }",
            "a = { values = @ }",
            "a = { values = [1, 2], probabilities = @ }",
            "a = { distribution = @ }",
            'a = { distribution = "norm", loc = @ }',
            'a = { distribution = "poisson", mu = @ }',
            "samples = @\nnames = @",
            "a = [0, 1]\npredicate = @",
            'distribution = "multivariate_normal"\nmean = @\ncov = @',
            'distribution = "dirichlet"\nalpha = @',
        ]
    ),
]
LONG = ['"', '",', " ", "\n", "1", "1,", "1 ", "$ ", "#", "-", "a,\n", '"\n', "[", "a.", "x = ["]


def mutated(text, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(PIECES) + text[at + rng.choice([0, 0, 1, 5]) :]
    return text


def use_table(path, columns=None):
    """As `hls fit` does, short of fitting."""
    with suppress(hls.HLSError):
        table = read_table(path, expected=["y"], columns=columns)
        assert all(len(table.row(k)) == len(table.names) for k in range(len(table)))
        sweep = one_row_per_run(table, table.matrix(["y"]), ())
        rows = sweep.values[:, 0] < float("inf")
        names = input_columns(sweep.table, ["y", *sweep.changing], mend="", labels_in=rows)
        return len(from_table(sweep.table, names).points)


def use_study(path):
    with suppress(hls.HLSError):
        return read_study(path)


@contextmanager
def within(seconds):
    start = time.process_time()
    yield
    assert time.process_time() - start < seconds


def test_a_damaged_text_table(tmp_path):
    rng, path, read = random.Random(0), tmp_path / "t.csv", 0
    for _ in range(250):
        encoding = rng.choice(["utf-8", "utf-8", "utf-16", "latin-1"])
        path.write_bytes(mutated(rng.choice(TABLES), rng).encode(encoding, "replace"))
        read += bool(use_table(path, rng.choice([None, None, ["a", "y"]])))
    assert 20 < read < 230


@pytest.mark.parametrize(("name", "module"), [("t.xlsx", "openpyxl"), ("t.parquet", "pyarrow")])
def test_a_damaged_typed_table(tmp_path, name, module):
    pytest.importorskip(module)
    rng, path = random.Random(0), tmp_path / name
    save_table(path, ["a", "y"], [[0.5, 1], [1.5, 2]])
    whole, results = path.read_bytes(), set()
    for _ in range(60):
        at = rng.randrange(len(whole))
        path.write_bytes(whole[:at] + rng.randbytes(1) + rng.choice([whole[at + 1 :]] * 3 + [b""]))
        results.add(use_table(path))
    assert results >= {None, 2}


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_with_any_value_or_slip(tmp_path, study):
    rng, path = random.Random(0), tmp_path / "study.toml"
    for value in VALUES:
        text = study.replace("@", value, 1).replace("@", rng.choice(VALUES))
        for content in (text, mutated(text, rng)):
            path.write_text(content, encoding="utf-8")
            with within(5):
                result = use_study(path)
            assert result is None or {"inputs", "budget"} <= set(result)


@pytest.mark.parametrize("piece", LONG)
def test_a_long_repetition_takes_linear_time(tmp_path, piece):
    """Time that grew as the square of these lengths would take many seconds."""
    path = tmp_path / "long"
    for start, use in [("a,y\n1,", use_table), ("", use_table), ("a = ", use_study)]:
        path.write_text(start + piece * 10_000 + "!")
        with within(2):
            use(path)


@pytest.mark.parametrize(
    "entry",
    ["{ from = 0, to = 10_000_000_000 }", "[" * 5000 + "]" * 5000, "1\n" + "b." * 5000 + "c = 1"],
    ids=["range", "brackets", "dots"],
)
def test_a_small_study_cannot_claim_much_memory(tmp_path, entry):
    (path := tmp_path / "study.toml").write_text(f"budget = 9\n[inputs]\na = {entry}")
    tracemalloc.start()
    try:
        assert use_study(path) is None
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
