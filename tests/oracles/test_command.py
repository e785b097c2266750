import sys

import numpy as np
import pytest
import scipy.stats

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
SMALL = {"budget": 12, "method": "hls-0", "basis": hls.Polynomial(1), "n_points": 6, "rng": 0}


def runs(inputs=None, count=1):
    return hls.Study(inputs or {"a": (0, 1)}, **SMALL).ask(count)


def printing(text, count=1, **options):
    return hls.CommandOracle(["printf", "%s", text], **options).run(runs(count=count))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1.0D+07", {}, [1e7]),
        ("0.5771964-104", {}, [5.771964e-105]),
        ("-.31415\r\n\r\n", {}, [-0.31415]),
        ("step 1 of 2\n1, 2\n3\n", {}, [1, 2, 3]),
        ("starting\n[1, [2.5, true]]", {}, [1, 2.5, 1]),
        ('log\n{\n "q": {"w": [4, 5]},\n "n": 6\n}', {"keys": ["n", "q.w.1"]}, [6, 5]),
        ("drag = 1\ndrag = 2.5D0 N\n", {"pattern": r"drag = (\S+)"}, [2.5]),
    ],
)
def test_outputs_are_read(text, options, expected):
    assert printing(text, **options).values.tolist() == [expected]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("********", {}, "not a finite number"),
        ("********\n2", {}, "not a finite number"),
        ("1e999", {}, "not a finite number"),
        ("", {}, "no output"),
        ("1,,2", {}, "not just numbers"),
        ("3\nerror 42", {}, "not just numbers"),
        ("1 2", {"n_outputs": 3}, "2 outputs, not 3"),
        ('{"a": 1, "b": 2}', {}, "choose with keys"),
        ('{"a": null}', {"keys": "a"}, "not a finite number"),
        ("lift = 1", {"pattern": r"drag = (\S+)"}, "matches nothing"),
        ("1", {"output_file": "out.txt"}, "wrote no out.txt"),
    ],
)
def test_unreadable_output_fails_the_run(text, options, message):
    outcome = printing(text, **options)
    assert np.isnan(outcome.values).all()
    assert message in outcome.messages[0]


@pytest.mark.parametrize("route", ["argument", "stdin", "template", "table"])
def test_every_input_arrives_bit_for_bit(route, tmp_path):
    (tmp_path / "deck.in.template").write_text("{a}")
    oracle = {
        "argument": hls.CommandOracle(["echo", "{a}"]),
        "stdin": hls.CommandOracle(["cat"], stdin="{a}"),
        "template": hls.CommandOracle("cat deck.in", template="deck.in.template", folder=tmp_path),
        "table": hls.CommandOracle(["cut", "-d,", "-f1"], batch_size=5),
    }[route]
    model = hls.fit(oracle, {"a": (1e9, 1e9 + 1)}, **SMALL)
    assert np.array_equal(model.design.means.ravel(), model.design.points.ravel())


def test_program_sees_whole_numbers_formats_and_names_as_text(tmp_path):
    batch = runs({"k": scipy.stats.randint(2, 3), "a; rm x": 0.5, "b": (0, 1)})
    text = '{k} {a; rm x:7.3f} {seed} ${k} {"json": {k}}'
    hls.CommandOracle(["tee", tmp_path / "seen"], stdin=text).run(batch)
    assert (tmp_path / "seen").read_text() == f'2   0.500 {batch.seeds[0]} ${{k}} {{"json": 2}}\n'


def test_each_run_has_a_private_folder_and_stale_output_is_never_read(tmp_path):
    folder = tmp_path / "my runs" / "é (v2)"
    folder.mkdir(parents=True)
    (folder / "out.txt").write_text("99")
    (folder / "offset").write_text("1")
    (folder / "sim").write_text(
        '#!/bin/sh\n[ -e "$2" ] && exit 1\n[ "$3" = 4 ] && echo "no luck" >&2 && exit 0\n'
        'echo "$1" | cat - offset > "$2"\n'
    )
    (folder / "sim").chmod(0o755)
    command = ["./sim", "{a}", "out.txt", "{run}"]
    oracle = hls.CommandOracle(
        command, output_file="out.txt", files=["offset"], folder=folder, workdir="work"
    )
    model = hls.fit(oracle, {"a": (0, 1)}, **SMALL)
    assert model([[0.3]])[0] == pytest.approx([0.3, 1])
    (failure,), (kept,) = model.report.failures, (folder / "work").iterdir()
    assert failure.message == f"the program wrote no out.txt; stderr: no luck (see {kept})"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("echo oops >&2; exit 0", "the program gave no output; stderr: oops"),
        ("echo 1; exit 3", "the program exited with status 3"),
        ("kill -9 $$", "the program was killed by SIGKILL"),
        ("echo 1", "got 2 outputs, but earlier runs gave 1"),
    ],
)
def test_one_bad_run_is_named_and_the_rest_are_kept(fault, message):
    source = f'if [ "$1" = 5 ]; then {fault}; fi; echo "$0"'
    model = hls.fit(hls.CommandOracle(["sh", "-c", source, "{a}", "{run}"]), {"a": (0, 1)}, **SMALL)
    (failure,), asked = model.report.failures, runs(count=12)
    assert (failure.inputs, failure.seed) == (asked.row(5), asked.seeds[5])
    assert failure.message == message


def test_batch_form_fails_single_rows_but_never_guesses_at_a_wrong_count():
    outcome = printing("y\n1\nnan\n3\n", count=3, batch_size=3)
    assert np.array_equal(outcome.values.ravel(), [1, np.nan, 3], equal_nan=True)
    assert list(outcome.messages) == [1]
    assert "2 results for 3 runs" in printing("1\n3\n", count=3, batch_size=3).messages[2]


def test_batch_form_gives_the_model_of_the_one_run_form(tmp_path):
    (tmp_path / "many.awk").write_text("NR > 1 { print $2 % 10 }")
    many = hls.CommandOracle("awk -F, -f many.awk {runs}", batch_size=5, folder=tmp_path)
    one = hls.CommandOracle(["sh", "-c", "echo $(($HLS_SEED % 10))"])
    first, second = (hls.fit(oracle, {"a": (0, 1)}, **SMALL) for oracle in (many, one))
    assert np.array_equal(first.coefficients, second.coefficients)


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        (["./absent"], {}, "Cannot start the program"),
        (["echo", "{aa}"], {}, "Did you mean 'a'"),
        (["echo", "{ a }"], {}, "Did you mean 'a'"),
        (["echo", "{a:q}"], {}, "bad format"),
        (["echo", "{a}"], {"batch_size": 2}, "no single value"),
        ([], {}, "command must be a list"),
        (["echo"], {"timeout": -1}, "timeout"),
        (["echo"], {"pattern": "("}, "regular expression"),
        (["echo"], {"template": "absent"}, "template"),
        (["echo"], {"files": "absent"}, "files"),
        (["echo"], {"output_file": "../out.txt"}, "outside the run's folder"),
    ],
)
def test_mistake_is_an_error_and_not_a_failed_run(command, options, message):
    with pytest.raises(hls.HLSError, match=message):
        hls.fit(hls.CommandOracle(command, **options), {"a": (0, 1)}, **SMALL)


DRIVER = """
import os, sys
assert sys.argv[1:] == [os.environ["DAKOTA_PARAMETERS_FILE"], os.environ["DAKOTA_RESULTS_FILE"]]
pairs = [line.split() for line in open(sys.argv[1])]
assert [tag for _, tag in pairs] == [
    "variables", "a", "k", "seed", "functions", "ASV_1:f", "ASV_2:g", "derivative_variables",
    "DVV_1:a", "analysis_components", "eval_id", "metadata"]
values = [value for value, _ in pairs]
assert values[0] == "3" and values[2] == "2" and values[3] == os.environ["HLS_SEED"]
open(sys.argv[2], "w").write(f"{values[1]} f\\n{values[10]} g\\n[ 1.0 ]\\n")
sys.exit(1)
"""


def test_dakota_driver_gets_the_standard_parameters_file(tmp_path):
    (tmp_path / "driver.py").write_text(DRIVER)
    oracle = hls.DakotaOracle(
        [sys.executable, "driver.py"], responses=["f", "g"], seed_variable="seed", folder=tmp_path
    )
    batch = runs({"a": (1e9, 1e9 + 1), "k": scipy.stats.randint(2, 3)})
    outcome = oracle.run(batch)
    assert outcome.values.tolist() == [[batch.points[0, 0], 1]], outcome.messages


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ('echo "  FAIL 1.0" > "$1"', "reported a failure"),
        ('echo 1 2 > "$1"', "2 values"),
        ('echo error 2 > "$1"', "'error' where a value"),
        ('echo NaN f > "$1"', "not a finite number"),
        ('echo 1 > "$1"; exit 255', "status 255"),
        ("true", "wrote no results.out"),
    ],
)
def test_dakota_failures_are_recognised(source, message):
    assert message in hls.DakotaOracle(["sh", "-c", source]).run(runs()).messages[0]


def test_copied_results_of_an_earlier_run_are_never_read(tmp_path):
    (case := tmp_path / "case").mkdir()
    (case / "results.out").write_text("99")
    (case / "offset").write_text("7")
    (case / "driver").write_text('#!/bin/sh\n[ "$1" = idle ] || cp offset "$2"\n')
    (case / "driver").chmod(0o755)
    options = {"files": "case/*", "folder": tmp_path}
    assert hls.DakotaOracle("./driver", **options).run(runs()).values.tolist() == [[7]]
    idle = hls.DakotaOracle("./driver idle", **options).run(runs())
    assert idle.messages[0] == "the program wrote no results.out"


def test_environment_carries_inputs_and_the_runs_own_folder():
    source = "import os; print(os.environ['A'], int(os.path.samefile(os.environ['PWD'], '.')))"
    oracle = hls.CommandOracle([sys.executable, "-S", "-c", source], env={"A": "{a}"})
    assert oracle.run(batch := runs()).values.tolist() == [[batch.points[0, 0], 1]]


def test_input_that_is_never_passed_draws_a_warning_at_the_first_run():
    with pytest.warns(hls.HLSWarning, match="'b' is never passed"):
        hls.CommandOracle(["echo", "{a}", "$b"]).run(runs({"a": (0, 1), "b": (0, 1)}))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (b"echo 1\n", "#!/bin/sh"),
        (b"#!/bin/sh\r\necho 1\r\n", "Windows line endings"),
        (b"#!/absent/sh\necho 1\n", "interpreter that it names is missing"),
    ],
)
def test_script_that_cannot_start_is_told_why(script, message, tmp_path):
    (tmp_path / "sim").write_bytes(script)
    (tmp_path / "sim").chmod(0o755)
    with pytest.raises(hls.SimulatorError, match=message):
        hls.CommandOracle(["./sim", "{a}"], folder=tmp_path).run(runs())


@pytest.mark.parametrize(
    ("text", "options", "names"),
    [
        ('{"p": {a}, "q": {"r": 1}}', {"keys": ["p", "q.r"]}, ("p", "q.r")),
        ('{"p": [{a}, 1]}', {"keys": ["p"]}, ("y1", "y2")),
        ("{a} N", {"pattern": r"(?P<drag>\S+) N"}, ("drag",)),
    ],
)
def test_keys_and_groups_name_the_outputs(text, options, names):
    model = hls.fit(hls.CommandOracle(["echo", text], **options), {"a": (0, 1)}, **SMALL)
    assert model.output_names == names
