"""A basis made of raw functions is orthonormal, and is saved if it says how."""

import attrs
import numpy as np
import pytest

import hlsframework as hls
from hlsframework.contracts import SavableSpace, orthonormalise, register, registry

LINE = {"x": (-1, 1)}
POINTS = np.linspace(-1, 1, 9)[:, None]


def powers(degree):
    return lambda points: points ** np.arange(degree + 1)


@attrs.frozen
class Monomials:
    state: dict | None = None

    def build(self, context):
        return orthonormalise(powers(2), context, state=self.state, grid_size=4096)

    @staticmethod
    def restore(context):
        return orthonormalise(powers(context.state["degree"]), context)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_loaded", None)
    register("basis", "monomials", Monomials)


def saved_model(path, degree):
    def simulate(x, rng):
        return rng.normal(x[:, 0] ** 2, 0.01)

    basis = Monomials({"basis": "monomials", "degree": degree})
    model = hls.fit(simulate, LINE, budget=200, method="hls-0", basis=basis, rng=0)
    model.save(path)
    return model


def test_monomials_become_legendre_polynomials(build_space):
    space = build_space(Monomials(), LINE)
    legendre = np.polynomial.legendre.legvander(POINTS[:, 0], 2) * np.sqrt([1, 3, 5])
    np.testing.assert_allclose(space.evaluate(POINTS), legendre, atol=1e-3)
    assert not isinstance(space, SavableSpace)


def test_a_model_is_loaded_without_being_given_the_functions(tmp_path):
    model = saved_model(tmp_path / "first.hls", degree=2)
    hls.load(tmp_path / "first.hls").save(tmp_path / "second.hls")
    np.testing.assert_allclose(hls.load(tmp_path / "second.hls")(POINTS), model(POINTS))
    np.testing.assert_allclose(model(POINTS), POINTS[:, 0] ** 2, atol=0.01)


def test_a_plugin_that_restores_other_functions_is_named(tmp_path):
    saved_model(tmp_path / "model.hls", degree=3)
    with pytest.raises(hls.HLSError, match="'monomials' restored functions that do not give"):
        hls.load(tmp_path / "model.hls")


def test_a_state_that_names_no_basis_is_refused_before_any_run(build_space):
    with pytest.raises(hls.PluginError, match="It needs 'basis'"):
        build_space(Monomials({"degree": 2}), LINE)
