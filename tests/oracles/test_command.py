import sys

import attrs
import numpy as np
import pytest
import scipy.stats

import hlsframework as hls
from hlsframework.contracts import Batch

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
        ('{"a": 1, "b": "two"}', {}, "choose with keys"),
        ('{"a": null}', {"keys": "a"}, "not a finite number"),
        ("lift = 1", {"pattern": r"drag = (\S+)"}, "matches nothing"),
        ("1", {"output_file": "out.txt"}, "wrote no out.txt"),
    ],
)
def test_unreadable_output_fails_the_run(text, options, message):
    outcome = printing(text, **options)
    assert not np.isfinite(outcome.values).all()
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


def test_a_list_under_one_key_is_a_curve_once_declared():
    oracle = hls.CommandOracle(["echo", '{"p": [{a}, 1]}'])
    model = hls.fit(oracle, {"a": (0, 1)}, outputs={"p": hls.Output(grid=[0, 5])}, **SMALL)
    assert model.output_names == ("p",)
    assert np.ravel(model([[0.25]])) == pytest.approx([0.25, 1])


def categories():
    labels = (("a b; $(id) {seed}", "lifo"), ("fifo", "lifo"), (False, True), (0.5, 2.5))
    names = ("text", "policy", "flag", "size")
    return Batch(ids=np.arange(1), points=np.array([[0.0, 1, 1, 1]]), names=names, labels=labels)


def test_labels_reach_a_program_as_text(tmp_path):
    command = ["sh", "-c", 'printf "%s|" "$@" > "$0"', tmp_path / "seen", "{text}", "{policy}"]
    hls.CommandOracle([*command, "{flag}", "{flag:d}", "{size}"]).run(categories())
    assert (tmp_path / "seen").read_text() == "a b; $(id) {seed}|lifo|True|1|2.5|"


def test_dakota_gets_string_variables_and_no_derivatives_in_them(tmp_path):
    oracle = hls.DakotaOracle(["cp", "{PARAMETERS}", tmp_path / "seen"], verbatim=True)
    with pytest.raises(hls.InputError, match="Remove its spaces"):
        oracle.run(batch := categories())
    oracle.run(attrs.evolve(batch, labels=(("x", "y"), *batch.labels[1:])))
    values = [line.split()[0] for line in (tmp_path / "seen").read_text().splitlines()]
    assert values[:8] == ["4", "x", "lifo", "1", "2.5000000000000000e+00", "1", "1", "0"]


@pytest.mark.parametrize(
    ("results", "options", "names", "values"),
    [
        ("2 g 1 f", {"responses": ["f", "g"]}, ("f", "g"), [1, 2]),
        ("2 g", {"responses": ["f", "g"]}, ("f", "g"), [np.nan, 2]),
        ("1 2", {"responses": ["f", "g"]}, ("f", "g"), [1, 2]),
        ("1 obj 2 con", {"responses": ["f", "g"]}, ("f", "g"), [1, 2]),
        ("2 g 1 obj", {"responses": ["f", "g"]}, (), [np.nan]),
        ("2 response_fn_2 1 response_fn_1", {"n_outputs": 2}, (), [1, 2]),
        ("2 g 1 f", {"n_outputs": 2}, ("g", "f"), [2, 1]),
    ],
)
def test_dakota_results_are_matched_by_label(results, options, names, values):
    outcome = hls.DakotaOracle(["sh", "-c", f'echo {results} > "$1"'], **options).run(runs())
    assert outcome.names == names
    np.testing.assert_array_equal(outcome.values.ravel(), values)


@pytest.mark.parametrize("text", ["p,q\n1,2\n3,\n", '{"p": 1, "q": 2}\n{"p": 3}'])
def test_batch_form_names_its_outputs(text):
    outcome = printing(text, count=2, batch_size=2)
    assert (outcome.names, list(outcome.messages)) == (("p", "q"), [1])
    np.testing.assert_array_equal(outcome.values, [[1, 2], [3, np.nan]])


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (r"C:\sim\run.exe .\in\..\deck", (r"C:\sim\run.exe", r".\in\..\deck")),
        (r'"C:\My sims\run.exe" {a}', (r"C:\My sims\run.exe", "{a}")),
        (r"./my\ sim '\d' \"", ("./my sim", r"\d", '"')),
    ],
)
def test_a_command_keeps_the_backslashes_of_its_paths(command, words):
    assert hls.CommandOracle(command).command == words


@pytest.mark.parametrize("options", [{}, {"stdin": "{a}"}, {"workdir": "work"}])
def test_a_full_disk_stops_the_study_and_fails_no_run(options, tmp_path):
    resource = pytest.importorskip("resource")
    oracle = hls.CommandOracle(["echo", "{a}"], folder=tmp_path, **options)
    batch, limits = runs(), resource.getrlimit(resource.RLIMIT_FSIZE)
    oracle.run(batch)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3, limits[1]))  # which cuts the number short
    try:
        with pytest.raises(hls.SimulatorError, match="make room"):
            oracle.run(batch)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
