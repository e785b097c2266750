import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hlsframework as hls
from hlsframework.components.bases import realisations
from hlsframework.contracts import BasisContext, FieldSpace, SavableSpace, SpannedSpace
from hlsframework.inputs.law import as_inputs

UNIT = as_inputs([(0, 1)])
X = np.linspace(0, 1, 201)[:, None]


def field_of_rank(rank):
    def g(x, z):
        return np.exp(x[:, 0]) + np.sum(z * np.sin(np.pi * x * np.arange(1, rank + 1)), axis=1)

    return hls.FieldOracle(g, n_latent=rank)


def call(x, z):
    return np.maximum(x[:, 0] + 0.2 * z[:, 0] - 0.8, 0)


def build(oracle, size, seed=0):
    context = BasisContext(inputs=UNIT, budget=1000, rng=np.random.default_rng(seed), oracle=oracle)
    return hls.RandomSubspace(size, grid_size=2048).build(context)


def fit(oracle, size=5, grid_size=512, **options):
    basis = hls.RandomSubspace(size, grid_size=grid_size)
    options = {"budget": 20_000, "method": "hls-1", "rng": 0} | options
    return hls.fit(oracle, [(0, 1)], basis=basis, **options)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 8), st.integers(0, 5), st.integers(0, 1000))
def test_a_field_of_rank_r_is_recovered_by_r_plus_one_realisations(rank, spare, seed):
    space = build(field_of_rank(rank), rank + 1 + spare, seed)
    values, mean = space.evaluate(X), np.exp(X[:, 0])
    assert space.size == rank + 1
    np.testing.assert_allclose(values @ np.linalg.lstsq(values, mean)[0], mean, atol=1e-10)


def test_the_space_is_orthonormal_and_its_natural_prior_is_diagonal():
    space = build(field_of_rank(5), 4)
    assert all(isinstance(space, kind) for kind in (FieldSpace, SpannedSpace, SavableSpace))
    nodes, weights = np.polynomial.legendre.leggauss(40)
    values = space.evaluate((nodes[:, None] + 1) / 2)
    np.testing.assert_allclose(values.T * weights / 2 @ values, np.eye(4), atol=1e-4)
    mean, std = space.prior(0)
    np.testing.assert_allclose(space.evaluate(X) @ mean, space.raw.evaluate(X).mean(axis=1))
    covariance = space.generators @ space.generators.T / 4**2
    np.testing.assert_allclose(covariance, np.diag(std**2), atol=1e-12)


def test_the_realisations_give_sigma_for_each_output_in_its_own_units():
    oracle = hls.FieldOracle(lambda x, z: (x[:, 0] * z[:, 0], 1e-12 * (x[:, 0] ** 2 + z[:, 1])))
    space = build(oracle, 200)
    assert space.size == 3
    expected = np.column_stack([X[:, 0], np.full(len(X), 1e-12)])
    # The standard deviation of 200 draws has a relative error of 5%.
    np.testing.assert_allclose(space.noise_std(X), expected, rtol=0.2)


def test_no_pilot_is_spent_and_the_report_counts_every_evaluation():
    rows = []

    def g(x, z):
        rows.append(len(x))
        return 1 + x[:, 0] * z[:, 0]

    model = fit(hls.FieldOracle(g))
    assert model.design.counts.sum() == 20_000
    assert model.report.evaluations == sum(rows) - 20_000
    assert model.report.evaluations < 5 * 512 + 100  # the grid, once, and a few probes


@pytest.mark.parametrize("style", ["batch", "run"])
def test_one_seed_of_any_simulator_is_one_realisation(style, tmp_path):
    def batch(x, rng):
        return x[:, 0] ** 2 + x[:, 0] * rng.standard_normal(len(x))

    def run(seed, x1):
        return x1**2 + x1 * np.random.default_rng(seed).standard_normal()

    oracle = batch if style == "batch" else hls.RunOracle(run)
    model = fit(oracle, grid_size=64, budget=2000)
    assert model.report.n_terms == 2
    assert np.abs(model(X) - X[:, 0] ** 2).max() < 4 * model.std(X).max() < 0.4
    model.save(tmp_path / "model.hls")
    np.testing.assert_allclose(hls.load(tmp_path / "model.hls", field=oracle)(X), model(X))


def test_a_saved_model_needs_the_same_field_and_a_pickled_one_brings_it(tmp_path):
    oracle = hls.FieldOracle(lambda x, z: np.cos(x[:, 0] * z[:, 0]))
    model, path = fit(oracle), tmp_path / "model.hls"
    model.save(path)
    for copy in (hls.load(path, field=oracle.g), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(copy(X), model(X), atol=1e-9)
    with pytest.raises(hls.InputError, match="field="):
        hls.load(path)
    with pytest.raises(hls.InputError, match="does not reproduce"):
        hls.load(path, field=call)


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
@pytest.mark.parametrize("method", ["hls-0", "hls-1", "hls-2", "erm", "auto"])
def test_every_method_copes_where_all_realisations_vanish(method):
    oracle = hls.FieldOracle(lambda x, z: np.maximum(x[:, 0] - 0.5, 0) * (1 + z[:, 0]))
    model = fit(oracle, method=method)
    np.testing.assert_allclose(model(X), np.maximum(X[:, 0] - 0.5, 0), atol=0.02)


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda x, z: np.random.default_rng().random(len(x)), "different values"),
        (lambda x, z: np.where(x[:, 0] > 0.9, np.nan, z[:, 0]), "failed at"),
        (lambda x, z: 0 * x[:, 0], "span nothing"),
        (lambda x, z: x[0], "returned shape"),
        (lambda x, z: z[:, 5], "IndexError"),
    ],
)
def test_a_field_that_cannot_span_a_space_is_refused(g, message):
    with pytest.raises(hls.HLSError, match=message):
        build(hls.FieldOracle(g), 5)


def test_a_subspace_needs_an_oracle_and_a_grid_that_fits():
    with pytest.raises(hls.InputError, match="oracle"):
        hls.Study([(0, 1)], budget=100, basis="random-subspace")
    with pytest.raises(hls.InputError, match="GiB"):
        fit(hls.FieldOracle(call), size=1000, grid_size=10**7)
    with pytest.raises(hls.InputError, match="at least 200"):
        fit(hls.FieldOracle(call), size=100, grid_size=50)
    basis = hls.RandomSubspace(2, grid_size=10**8)
    with pytest.raises(hls.InputError, match="GiB"):
        hls.fit(hls.FieldOracle(call), [(0, 1)] * 50, budget=100, basis=basis)
    powers = {"name": "functions", "functions": lambda x: x ** [0, 1, 2], "grid_size": 2}
    with pytest.raises(hls.InputError, match="at least 6"):
        hls.Study([(0, 1)], budget=100, basis=powers)


def test_a_slow_seeded_subspace_says_so_once(monkeypatch):
    monkeypatch.setattr(realisations, "_PATIENCE", 0.0)
    oracle = hls.BatchOracle(lambda x, rng: x[:, 0] * rng.random(len(x)))
    basis = hls.RandomSubspace(2, grid_size=16)
    with pytest.warns(hls.HLSWarning, match="each point costs 2 runs") as caught:
        hls.Study([(0, 1)], budget=100, basis=basis, oracle=oracle)
    assert len(caught) == 1


def test_the_users_functions_are_orthonormalised_in_order_whatever_their_scale(tmp_path):
    functions = [lambda x: 1, lambda x: 1e-12 * x[:, 0], lambda x: 3 - x[:, 0], np.sin]
    basis = {"name": "functions", "functions": functions}
    model = hls.fit(
        lambda x, rng: 2 * x[:, 0], [(0, 1)], budget=19, method="hls-0", basis=basis, rng=0
    )
    np.testing.assert_allclose(model.coefficients, [1, 3**-0.5, 0], atol=1e-6)
    model.save(tmp_path / "model.hls")
    loaded = hls.load(tmp_path / "model.hls", field=functions)
    np.testing.assert_allclose(loaded(X), 2 * X[:, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[0], "returned shape"),
        (lambda x: np.inf, "not finite"),
        (lambda x: 0, "is 0"),
        (lambda x: 1j * x, "complex"),
        (lambda x: None, "None"),
    ],
)
def test_an_unusable_basis_function_is_refused(function, message):
    with pytest.raises(hls.InputError, match=message):
        hls.Study([(0, 1)], budget=100, basis={"name": "functions", "functions": function})
