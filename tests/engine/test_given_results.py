"""Declared outputs in `fit_data`."""

import numpy as np
import pandas as pd
import pytest

import hlsframework as hls

LINE = {"basis": hls.Polynomial(1), "decoder": "plain"}
X = np.repeat(np.linspace(0, 1, 20), 4)
Y = X + np.random.default_rng(0).normal(size=80)
pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")


@pytest.mark.parametrize("noise_std", [None, 1.0])
def test_an_optional_output_is_fitted_to_its_rows_and_costs_the_others_none(noise_std):
    known = (X < 0.8) & (np.arange(80) % 4 < 3)
    y = {"p": Y, "q": np.where(known, Y, np.nan)}
    options = LINE | {"inputs": [(0, 1)], "noise_std": noise_std}
    assert "optional=True" in " ".join(hls.fit_data(X, y, **options).report.warnings)
    model = hls.fit_data(X, y, outputs={"q": hls.Output(optional=True)}, **options)
    alone = [hls.fit_data(X[rows], Y[rows], **options)([0.3]) for rows in (X >= 0, known)]
    assert model.report.failed == 0
    np.testing.assert_allclose(np.ravel(model([0.3])), np.ravel(alone))


def test_a_curve_is_the_same_in_any_form():
    curves, outputs = Y[:, None] * [1, 2, 3], {"c": hls.Output(grid=[0, 1, 4])}
    forms = [
        curves,
        {"c": curves},
        pd.DataFrame({"c": list(curves), "remark": "fine"}),
        pd.DataFrame(curves, columns=["t0", "t1", "t4"]),
    ]
    models = [hls.fit_data(X, y, outputs=outputs, **LINE) for y in forms]
    assert {model.output_names for model in models} == {("c",)}
    assert len({model([0.3]).tobytes() for model in models}) == 1


def test_an_unknown_name_is_refused():
    with pytest.raises(hls.InputError, match="Did you mean 'wait'"):
        hls.fit_data(X, {"wait": Y}, outputs={"waits": hls.Output()})


@pytest.mark.parametrize("size", [1e-160, 1e160])
@pytest.mark.parametrize("spread", [None, "sample_std", "noise_std"])
def test_results_of_any_size_give_the_same_fit(size, spread):
    def fitted(scale):
        summary = {"counts": 5, spread: np.full(80, scale)} if spread else {}
        model = hls.fit_data(X, Y * scale, **summary, **LINE)
        return np.array([model([0.3]).item(), model.report.rmse]) / scale

    np.testing.assert_allclose(fitted(size), fitted(1.0), rtol=1e-6)


def test_spreads_follow_their_columns_when_outputs_has_another_order():
    y, noise_std = {"p": Y, "junk": Y, "q": Y}, np.ones((80, 1)) * [1, 5, 3]
    outputs = {"q": hls.Output(), "p": hls.Output(), "junk": None}
    model = hls.fit_data(X, y, noise_std=noise_std, outputs=outputs, **LINE)
    assert model.output_names == ("q", "p")
    np.testing.assert_allclose(model.design.variances[0], [9 / 4, 1 / 4])
