"""Gradients and Sobol draws beside named outputs, tables, extreme units and fixed designs."""

import io

import attrs
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main
from hlsframework.components.bases.functions import Functions
from hlsframework.contracts import Outcome
from hlsframework.testing import checks

INPUTS = {"a": (0, 1), "b": (0, 1)}
PLANES = Functions(functions=lambda x: np.column_stack([np.ones(len(x)), x]), grid_size=256)
QUICK = {"inputs": INPUTS, "basis": PLANES, "noise": "constant"}
X = np.random.default_rng(0).random((60, 2))
Y, SLOPE = np.random.default_rng(1).normal([2 * X[:, 0], np.full(60, 2)], 0.1)

pytestmark = pytest.mark.usefixtures("scratch_folder")


def test_column_named_as_a_derivative_is_an_output_unless_its_function_is_one():
    assert hls.fit_data(X, {"∂u/∂a": Y}, **QUICK).output_names == ("∂u/∂a",)
    model = hls.fit_data(X, {"∂u/∂a": SLOPE, "u": Y}, **QUICK)
    assert (model.output_names, model.report.gradients) == (("u",), (("a",),))
    model.save("model.hls")
    assert np.array_equal(hls.load("model.hls", field=PLANES.functions)(X), model(X))


def test_derivative_by_something_that_is_no_input_is_left_out_with_a_warning():
    with pytest.warns(hls.HLSWarning, match="by 't' were left out, as no continuous input"):
        model = hls.fit_data(X, {"u": Y, "∂u/∂t": Y, "∂u/∂a": SLOPE}, **QUICK)
    assert model.report.gradients == (("a",),)


def test_gradients_are_given_in_one_place():
    with pytest.raises(hls.InputError, match="holds derivatives already"):
        hls.fit_data(X, {"u": Y, "∂u/∂a": SLOPE}, gradients={"b": 0 * Y}, **QUICK)


def test_gradients_follow_their_output_past_dropped_and_absent_ones():
    outputs = {"absent": hls.Output(optional=True), "dropped": None, "y": hls.Output()}
    gradients = {"a": np.column_stack([-SLOPE, SLOPE])}
    with pytest.warns(hls.HLSWarning, match="'absent': It is defined at only 0 points"):
        model = hls.fit_data(
            X, {"dropped": -Y, "y": Y}, outputs=outputs, gradients=gradients, **QUICK
        )
    assert model["y"].report.gradients == (("a",),)


def test_tiny_output_may_have_a_derivative_that_is_zero():
    gradients = np.column_stack([SLOPE, 0 * SLOPE])
    plain, tiny = (
        hls.fit_data(X, unit * Y, gradients=unit * gradients, **QUICK)(X) / unit
        for unit in (1, 2.0**-700)
    )
    assert tiny == pytest.approx(plain, abs=1e-3)


@pytest.mark.parametrize("with_gradients", [True, False])
def test_array_is_told_in_the_models_order_after_runs_with_gradients(with_gradients):
    outputs = {"low": hls.Output(), "high": hls.Output()}
    study = hls.Study(budget=60, outputs=outputs, rng=0, **QUICK)
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 60, 2))
    study.tell([0], {"high": [10.0], "low": [0.0]}, gradients={"a": [[0.0, 0.0]]})
    while asked := study.ask():
        values, slopes = noise[:, asked.ids]
        values[:, 1] += 10
        study.tell(asked, values, gradients={"a": slopes} if with_gradients else None)
    if with_gradients:
        model = study.surrogate()
    else:
        with pytest.warns(hls.HLSWarning, match="too few points have them"):
            model = study.surrogate()
    assert model([0.5, 0.5]) == pytest.approx([0, 10], abs=0.1)


def test_tables_that_are_told_may_lack_derivatives_or_leave_them_blank(tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(main, arguments)
        assert result.exit_code == 0, result.output
        return result.stdout

    (tmp_path / "s.toml").write_text("budget = 400\n[inputs]\na = [0, 1]\n")
    table = pd.read_csv(io.StringIO(run("ask", "s.toml"))).assign(y=1.0)
    table[:2].assign(**{"∂y/∂a": [3, None]}).to_csv("first.csv", index=False)
    table[2:3].to_csv("second.csv", index=False)
    table[3:4].assign(**{"∂y/∂a": 4}).to_csv("third.csv", index=False)
    run("tell", "s.toml", "first.csv", "second.csv")
    run("tell", "s.toml", "third.csv", "--target", "y")
    stored = pd.read_csv(io.StringIO(run("runs", "s.toml")))
    assert stored.y.tolist() == [1] * 4
    assert stored["∂y/∂a"].fillna(0).tolist() == [3, 0, 0, 4]


def test_sobol_gain_that_was_never_measured_is_not_taken_for_shared_seeds():
    field = hls.FieldOracle(lambda x, z: x[:, 0] + z[:, 0], n_latent=1)
    model = hls.fit(field, budget=2000, n_points=250, rng=0, **QUICK)
    assert (model.report.sobol_gain, model.report.warnings) == ((pytest.approx(1),), ())


@attrs.frozen
class Sloped:
    by: str = "x1"
    columns: int = 1

    def run(self, batch):
        values = batch.rng.random(len(batch))
        return Outcome(values, gradients={self.by: np.zeros((len(batch), self.columns))})


@pytest.mark.parametrize(
    ("oracle", "message"), [(Sloped(by="x"), "which is no input"), (Sloped(columns=2), "shape")]
)
def test_kit_finds_gradients_that_a_study_could_not_use(oracle, message):
    with pytest.raises(AssertionError, match=message):
        checks("oracle", oracle)[0]()
