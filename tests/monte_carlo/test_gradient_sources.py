"""Every way to give gradients leads to the fit of the same numbers."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main
from hlsframework.components.bases.functions import Functions

INPUTS = {"a": (0, 1), "n": range(3), "b": (0, 2)}
TERMS = Functions(
    functions=lambda x: np.column_stack([x**0 @ [1, 0, 0], x, x[:, :1] * x]), grid_size=256
)
STUDY = {"budget": 30, "basis": TERMS, "noise": "constant", "rng": 0}
FEW_TERMS = 'decoder = {name = "auto", max_terms = 12}'

pytestmark = pytest.mark.usefixtures("scratch_folder")


def one_run(seed, a, n, b):
    noise = (seed % 1000) / 10_000
    return a * a + a * b + n + noise, [2 * a + b + noise, 0, a]


def batch(x, rng):
    a, n, b = x.T
    noise = rng.random(len(x)) / 10
    return a * a + a * b + n + noise, np.column_stack([2 * a + b + noise, np.nan * n, a])


@pytest.fixture(scope="module")
def expected():
    model = hls.fit(hls.RunOracle(one_run, gradients=True), INPUTS, **STUDY)
    assert model.report.gradients == (("a", "b"),)
    assert model.gradient([0.5, 1, 1])[[0, 2]] == pytest.approx([2.05, 0.5], abs=0.03)
    return model.coefficients


def assert_same(oracle, expected, **options):
    model = hls.fit(oracle, INPUTS, **STUDY, **options)
    assert model.report.gradients == (("a", "b"),)
    assert model.coefficients == pytest.approx(expected, abs=1e-5)
    return model


@pytest.mark.parametrize(
    ("option", "shape"),
    [
        (["b", "a"], lambda y, g: (y, (g[2], g[0]))),
        (True, lambda y, g: (y, {"a": g[0], "b": g[2]})),
        (True, lambda y, g: ({"price": y}, {"price": g})),
    ],
)
def test_function_of_one_run(option, shape, expected):
    oracle = hls.RunOracle(lambda **run: shape(*one_run(**run)), gradients=option)
    assert_same(oracle, expected)


def test_declared_name_workers_and_store(expected, tmp_path):
    def sent_to_workers(seed, a, n, b):
        noise = (seed % 1000) / 10_000
        return a * a + a * b + n + noise, [2 * a + b + noise, 0, a]

    oracle, outputs = hls.RunOracle(sent_to_workers, gradients=True), {"price": hls.Output()}
    for n_jobs in (2, 1):  # the second only reads the store
        model = assert_same(oracle, expected, outputs=outputs, n_jobs=n_jobs, store="runs.sqlite")
        assert model.output_names == ("price",)
    assert "∂" not in CliRunner().invoke(main, ["status", "runs.sqlite"]).output
    CliRunner().invoke(main, ["runs", "runs.sqlite", "-o", "runs.csv"])
    (tmp_path / "study.toml").write_text(FEW_TERMS)
    arguments = ["fit", "runs.csv", "--target", "price", "--study", "study.toml"]
    said = CliRunner().invoke(main, arguments).output
    assert "Inputs: a, n, b\n" in said
    assert "fitted with the values, by a" in said


NUMBERS = "s = {seed} % 1000 / 10000; y = a * a + a * b + n + s; da = 2 * a + b + s"


@pytest.mark.parametrize(
    ("printed", "options"),
    [
        ('"%.17g %.17g %.17g\\n", y, da, a', {"n_outputs": 1}),
        ('"vega = %.17g\\ny = %.17g\\nda = %.17g\\n", a, y, da', {"keys": ["y", "da", "vega"]}),
    ],
)
def test_program(printed, options, expected):
    values = [word for name in "anb" for word in ("-v", f"{name}={{{name}}}")]
    script = f"BEGIN {{ {NUMBERS}; printf {printed} }}"
    oracle = hls.CommandOracle(["awk", *values, script], gradients=["a", "b"], **options)
    assert_same(oracle, expected)


def test_program_that_prints_no_gradients_fails_with_the_reason():
    with pytest.raises(hls.SimulatorError, match="not a value and 2 derivatives"):
        hls.fit(hls.CommandOracle(["echo", "{a}", "{n}{b}"], gradients=["a", "b"]), INPUTS, **STUDY)


DRIVER = r"""
{ value[$2] = $1 } $2 ~ /^DVV/ { asked[++count] = $1 } $2 ~ /^ASV/ { asv = $1 }
END {
    a = value["a"]; b = value["b"]; s = value["seed"] % 1000 / 10000
    slope[1] = 2 * a + b + s; slope[3] = a
    printf "%.17g f\n", a * a + a * b + value["n"] + s > "results.out"
    if (asv == 3 && !silent) {
        printf "[" > "results.out"
        for (k = 1; k <= count; k++) printf " %.17g", slope[asked[k]] > "results.out"
        print " ]\n[[ 2 1 1 0 ]]" > "results.out"
    }
}
"""


def dakota(tmp_path, *arguments):
    (tmp_path / "driver.awk").write_text(DRIVER)
    command = ["awk", *arguments, "-f", "driver.awk", "{PARAMETERS}"]
    return hls.DakotaOracle(command, verbatim=True, seed_variable="seed", gradients=True)


def test_dakota_driver_is_asked_by_the_active_set_vector(tmp_path, expected):
    assert_same(dakota(tmp_path), expected)
    with pytest.raises(hls.SimulatorError, match="lacks the gradients that were asked for"):
        hls.fit(dakota(tmp_path, "-v", "silent=1"), INPUTS, **STUDY)


SERVER = """
import socket, aiohttp.web, umbridge

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [2, 1]
    def get_output_sizes(self, config): return [1]
    def supports_evaluate(self): return True
    def supports_gradient(self): return self.name == "forward"
    def __call__(self, x, config):
        (a, n), (b,) = x
        return [[a * a + a * b + n + config["seed"] % 1000 / 10_000]]
    def gradient(self, out_wrt, in_wrt, x, sens, config):
        (a, n), (b,) = x
        slopes = [[2 * a + b + config["seed"] % 1000 / 10_000, 0], [a]]
        return [sens[0] * slope for slope in slopes[in_wrt]]

listener = socket.create_server(("127.0.0.1", 0))
serve = aiohttp.web.run_app
aiohttp.web.run_app = lambda app, **options: serve(app, sock=listener, print=None)
print(listener.getsockname()[1], flush=True)
umbridge.serve_models([Model("forward"), Model("plain")])
"""


def test_umbridge_server(expected):
    pytest.importorskip("umbridge")
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", SERVER], text=True, **streams) as server:
        try:
            url = f"http://127.0.0.1:{int(server.stdout.readline())}"
            assert_same({"name": "umbridge", "url": url, "gradients": True}, expected)
            with pytest.raises(hls.InputError, match="does not support Gradient"):
                hls.fit(hls.UMBridgeOracle(url, "plain", gradients=True), INPUTS, **STUDY)
        finally:
            server.kill()


def test_ask_and_tell(expected):
    study = hls.Study(INPUTS, **STUDY)
    while asked := study.ask():
        made = [one_run(int(seed), **asked.row(k)) for k, seed in enumerate(asked.seeds)]
        study.tell(asked, [y for y, _ in made], gradients=[g for _, g in made])
    assert study.surrogate().coefficients == pytest.approx(expected, abs=1e-5)


def test_several_outputs_of_which_one_has_gradients():
    def two(x, rng):
        y, gradients = batch(x, rng)
        return {"other": rng.random(len(x)), "price": y}, {"price": gradients}

    model = hls.fit(hls.BatchOracle(two, gradients=True), INPUTS, **STUDY)
    assert (model.output_names, model.report.gradients) == (("other", "price"), ((), ("a", "b")))
    assert model["price"].report.gradients == (("a", "b"),)
    assert not model.report.warnings


@pytest.mark.filterwarnings("ignore:The simulator's code has changed")
def test_store_made_without_gradients_goes_on_with_them():
    def simulate(x, rng):
        return batch(x, rng)[0]

    hls.fit(simulate, INPUTS, store="runs.sqlite", **STUDY)

    def simulate(x, rng):
        return batch(x, rng)

    oracle = hls.BatchOracle(simulate, gradients=True)
    report = hls.fit(oracle, INPUTS, store="runs.sqlite", **STUDY | {"budget": 120}).report
    assert (report.runs, report.failed, report.gradients) == (120, 0, (("a", "b"),))


def test_table_of_runs_from_python_and_the_command_line(tmp_path):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"b": rng.random(60), "a": rng.random(60)})
    y, slopes = batch(np.column_stack([x.a, 0 * x.a, x.b]), rng)
    table = x.assign(y=y, delta=slopes[:, 0])
    table.to_csv("runs.csv", index=False)
    (tmp_path / "study.toml").write_text(FEW_TERMS)
    gradients = table[["delta"]].rename(columns={"delta": "a"})
    model = hls.fit_data(x, table.y, gradients=gradients, decoder={"name": "auto", "max_terms": 12})
    arguments = ["fit", "runs.csv", "--target", "y", "--study", "study.toml", "-o", "m.hls"]
    assert CliRunner().invoke(main, [*arguments, "--gradient", "a=delta"]).exit_code == 0
    assert hls.load("m.hls").report.gradients == model.report.gradients == (("a",),)
    assert hls.load("m.hls")(x) == pytest.approx(model(x), abs=1e-5)
    assert "INPUT=COLUMN" in CliRunner().invoke(main, [*arguments, "--gradient", "delta"]).output


@pytest.mark.parametrize(
    ("fn", "option", "message"),
    [
        (batch, ["c"], "'c', which is no input"),
        (batch, ["a", "n"], "'n' is discrete or constant"),
        (batch, ["a", "b"], r"have shape \(\d+, 3\), not"),
        (batch, ["a", "a"], "distinct input names"),
        (lambda x, rng: x[:, 0], True, r"must return a tuple \(values, gradients\)"),
        (lambda x, rng: (x[:, 0], {"A": x[:, 0]}), True, "belong to no input or output"),
        (lambda x, rng: ({"c": x}, {"a": x}), True, "is a curve"),
    ],
)
def test_mistakes_are_named(fn, option, message):
    with pytest.raises(hls.InputError, match=message):
        hls.fit(hls.BatchOracle(fn, gradients=option), INPUTS, **STUDY)


def test_too_many_gradients_are_refused_before_any_run():
    with pytest.raises(hls.InputError, match="the limit is 64"):
        hls.fit(hls.BatchOracle(pytest.fail, gradients=True), [(0, 1)] * 65, budget=1000)
