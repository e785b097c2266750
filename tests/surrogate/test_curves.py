"""Curves, against a mean of two known shapes under noise that is correlated along the grid."""

import pickle
import warnings

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import hlsframework as hls
from hlsframework.cli import main
from hlsframework.present.soundness import check_model

INPUTS = {"a": (0, 1), "b": (0, 1)}
GRID = np.linspace(0, 1, 40)
FIRST, SECOND = np.sin(np.pi * GRID), GRID**2
POINTS = np.random.default_rng(0).random((200, 2))
CHEAP = {"basis": hls.Polynomial(2), "decoder": "plain"}


def mean(x):
    return 5 + 3 * x[:, :1] * FIRST + 2 * x[:, 1:] * SECOND


def simulate(x, rng):
    """The noise is Brownian, with the standard deviation 0.3 sqrt(t)."""
    steps = np.sqrt(np.diff(GRID, prepend=0)) * rng.standard_normal((len(x), len(GRID)))
    return {"path": mean(x) + 0.3 * steps.cumsum(axis=1), "total": x.sum(axis=1) + steps[:, 1]}


@pytest.fixture(scope="module")
def both():
    return hls.fit(
        simulate,
        INPUTS,
        budget=3000,
        outputs={"path": hls.Output(grid=GRID)},
        n_points=300,
        rng=0,
        **CHEAP,
    )


@pytest.fixture(scope="module")
def curve(both):
    return both["path"]


def from_table(x, y, grid=GRID, **bounds):
    outputs = {"y": hls.Output(grid=grid, **bounds)}
    return hls.fit_data(x, y, inputs=INPUTS, outputs=outputs, **CHEAP)


def test_a_curve_has_a_column_for_each_place_beside_the_other_outputs(both, curve):
    assert curve(POINTS).shape == curve.std(POINTS).shape == (200, 40)
    assert curve(POINTS[0]).shape == curve.mean().shape == (40,)
    assert_array_equal(curve.grid, GRID)
    assert_allclose(both(POINTS), np.column_stack([curve(POINTS), both["total"](POINTS)]))
    assert both.column_names[-2:] == ("path[1]", "total")
    assert both.design.means.shape == (both.report.n_points, 41)


def test_noise_is_not_taken_for_components_and_the_error_is_as_reported(both, curve):
    assert curve.report.curves == ((2, 40),)
    errors = curve(POINTS) - mean(POINTS)
    assert 0.4 < np.sqrt(np.mean(errors**2)) / curve.report.rmse < 1.6
    assert np.mean(np.abs(errors) <= 1.96 * curve.std(POINTS) + 1e-12) > 0.85
    assert sum("path" in line for line in str(both.report).splitlines()) == 1


def test_white_noise_on_many_more_values_than_points_is_no_signal():
    rng, grid = np.random.default_rng(1), np.linspace(0, 1, 2000)
    x = np.repeat(POINTS[:150], 2, axis=0)
    model = from_table(x, x[:, :1] * grid + rng.standard_normal((300, 2000)), grid)
    assert model.report.curves == ((1, 2000),)
    errors = model(POINTS) - POINTS[:, :1] * grid
    assert 0.7 < np.sqrt(np.mean(errors**2)) / model.report.rmse < 1.1


def test_the_band_and_the_error_include_what_the_components_leave_out(monkeypatch):
    monkeypatch.setattr("hlsframework.fitting.outputs.fits._MOST_COMPONENTS", 1)
    model = from_table(POINTS, mean(POINTS))
    errors = np.sqrt(np.mean((model(POINTS) - mean(POINTS)) ** 2, axis=0))
    assert errors.max() > 0.1
    assert_allclose(model.std(POINTS[0]), errors, rtol=0.05, atol=1e-9)
    assert model.report.rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.05)
    assert_allclose(model.draws(POINTS[0], 4000, rng=0).std(axis=0), errors, rtol=0.1, atol=1e-9)


def test_a_curve_that_never_varies_is_exact():
    model = from_table(POINTS, np.tile(FIRST, (200, 1)))
    assert_array_equal(model([0.2, 0.3]), FIRST)
    assert model.report.rmse < 1e-12


def test_bounds_hold_at_every_place():
    model = from_table(POINTS, np.minimum(mean(POINTS), 7), upper=7)
    values, (_, high) = model(POINTS), model.interval(POINTS)
    assert values.max() == high.max() == model.draws(POINTS, 5, rng=0).max() == 7
    assert not model.gradient(POINTS)[:, 0][values == 7].any()


def test_gradient_noise_and_moments_match_their_closed_forms(curve):
    assert_allclose(curve.gradient([0.5, 0.5]), [3 * FIRST, 2 * SECOND], atol=0.08)
    assert_allclose(curve.noise_std([0.5, 0.5]), 0.3 * np.sqrt(GRID), rtol=0.15, atol=0.01)
    low, high = curve.mean_interval(0.999)
    assert (np.abs(curve.mean() - mean(np.full((1, 2), 0.5))[0]) <= (high - low) / 2 + 1e-12).all()
    assert_allclose(curve.variance(), (9 * FIRST**2 + 4 * SECOND**2) / 12, atol=0.03)
    assert_allclose(curve.coefficients[0], curve.mean(), atol=1e-3)
    check = curve.validate()
    assert check.rmse == pytest.approx(check.noise_rmse, rel=0.1)


def test_sobol_indices_along_the_grid_and_overall(both, curve):
    parts, indices = np.array([9 * FIRST**2, 4 * SECOND**2]), curve.sobol()
    assert_allclose(indices.first, parts.sum(axis=1) / parts.sum(), atol=0.02)
    assert_allclose(indices.along.total[:, 1:], parts[:, 1:] / parts[:, 1:].sum(axis=0), atol=0.04)
    assert np.isnan(indices.along.first[:, 0]).all()
    assert_allclose(both.sobol().total[:, 0], indices.total)


def test_calibration_allows_for_the_correlation_along_a_curve(curve):
    """Against generalised least squares. Independent values would give a third of the spread."""
    seen = simulate(np.array([[0.4, 0.6]]), np.random.default_rng(3))["path"][0]
    slopes = np.array([3 * FIRST, 2 * SECOND])
    projection = np.linalg.pinv(slopes)
    covariance = projection.T @ (0.09 * np.minimum.outer(GRID, GRID)) @ projection
    found = curve.calibrate({"path": seen}, rng=0)
    draws = np.column_stack([found.draws["a"], found.draws["b"]])
    assert found.explained
    assert_allclose(draws.mean(axis=0), (seen - 5) @ projection, atol=0.04)
    assert_allclose(draws.std(axis=0), np.sqrt(np.diag(covariance)), rtol=0.2)
    with pytest.warns(hls.HLSWarning, match="unlike that of any run"):
        assert not curve.calibrate({"path": seen + 5 * (-1) ** np.arange(40)}, rng=0).explained
    with pytest.raises(hls.InputError, match="each of the 40 places"):
        curve.calibrate({"path": seen[:10]})


def test_what_needs_one_number_refuses_a_curve_and_takes_its_neighbour(both):
    with pytest.raises(hls.InputError, match="'path' is a curve"):
        both.minimize("path")
    with pytest.raises(hls.InputError, match="'path' is a curve"):
        both.probability([0.5, 0.5], above=1, output="path")
    assert both.maximize("total").value == pytest.approx(2, abs=0.05)
    assert both.probability([0.5, 0.5], above=1, output="total") == pytest.approx(0.5, abs=0.06)


def test_a_file_a_pickle_and_exported_source_give_the_same_curve(both, tmp_path):
    both.save(tmp_path / "m.hls")
    for copy in (hls.load(tmp_path / "m.hls"), pickle.loads(pickle.dumps(both))):
        assert_array_equal(copy.interval(POINTS), both.interval(POINTS))
        assert_array_equal(copy.noise_std(POINTS), both.noise_std(POINTS))
        assert str(copy.report) == str(both.report)
    exec(both.export("python"), source := {})
    assert_allclose(source["predict"](POINTS[0]), both(POINTS[0]), rtol=1e-12)
    (tmp_path / "x.csv").write_text("a,b\n0.2,0.7\n")
    said = CliRunner().invoke(main, ["predict", str(tmp_path / "m.hls"), str(tmp_path / "x.csv")])
    row = dict(zip(*(line.split(",") for line in said.output.splitlines()), strict=True))
    assert float(row["path[1]_prediction"]) == pytest.approx(both([0.2, 0.7])[39])


@pytest.mark.parametrize(
    "damage",
    [{"truncation": -GRID}, {"grid": -GRID}, {"grid": None}, {"unit": 0.0}, {"centre": GRID[1:]}],
)
def test_a_damaged_curve_is_refused(curve, damage):
    readouts = (attrs.evolve(curve._model.readouts[0], **damage),)
    with pytest.raises(ValueError, match=r"truncation|grid|curve|unit|centre"):
        check_model(attrs.evolve(curve._model, readouts=readouts))


def test_a_curve_is_drawn_against_its_grid(both, curve):
    x, y = both.plot("curve", at={"a": 0.1, "b": 0.9}).axes[0].lines[-1].get_data()
    assert_allclose([x, y], [GRID, curve([0.1, 0.9])])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "40 places from 0 to 1" in curve.to_html()
