import pickle

import numpy as np
import pytest

import hlsframework as hls

INPUTS = {"strike": (-1, 1), "width": (0.5, 1)}
X = np.array([[-0.5, 0.6], [0.3, 0.9]])


def payoff(x, z):
    return np.maximum(x[:, 1] * z[:, 0] - x[:, 0], 0)


def fitted(budget, oracle=None, **options):
    oracle = oracle or hls.FieldOracle(payoff, 1)
    return hls.fit(oracle, INPUTS, budget=budget, basis=hls.RandomSubspace(), rng=0, **options)


@pytest.fixture(scope="module")
def model():
    return fitted(30_000)


def test_size_follows_the_noise_that_the_runs_leave(model):
    def noisier(x, z):
        return payoff(x, z) + 30 * np.sin(1000 * z[:, 1])

    drowned = fitted(30_000, hls.FieldOracle(noisier, 2))
    assert drowned.report.n_terms < model.report.n_terms / 1.5
    assert drowned.report.evaluations < model.report.evaluations / 1.5


def test_report_counts_every_evaluation_and_compares_with_polynomials():
    rows = []

    def counting(x, z):
        rows.append(len(x))
        return payoff(x, z)

    report = fitted(5000, hls.FieldOracle(counting, 1)).report
    assert report.runs + report.evaluations == pytest.approx(sum(rows), rel=0.01)
    ((now, at_the_same_cost),) = report.polynomial_rmse
    assert at_the_same_cost < now / 3
    assert f"{report.runs + report.evaluations:,} evaluations in all" in str(report)


def test_grown_subspace_is_saved_and_pickled(model, tmp_path):
    model.save(tmp_path / "model.hls")
    loaded = hls.load(tmp_path / "model.hls", field=payoff)
    assert loaded(X) == pytest.approx(model(X))
    assert loaded.report.polynomial_rmse == model.report.polynomial_rmse
    assert pickle.loads(pickle.dumps(model))(X) == pytest.approx(model(X))


def test_field_with_gradients_spans_its_values(tmp_path):
    def both(x, z):
        paid = payoff(x, z) > 0
        return payoff(x, z), np.column_stack([-1.0 * paid, z[:, 0] * paid])

    field = hls.FieldOracle(both, 1, gradients=True)
    model = fitted(400, field)
    model.save(tmp_path / "model.hls")
    assert model.report.gradients == (("strike", "width"),)
    assert hls.load(tmp_path / "model.hls", field=field)(X) == pytest.approx(model(X))


def test_growing_evaluates_no_realisation_twice_on_the_grid(model):
    space = model._model.space
    assert space.size > 32
    assert model.report.evaluations < 1.01 * len(space.grid.points) * len(space.raw.draws)
    points = space.grid.points[:50]
    assert space.evaluate(points) == pytest.approx(space.evaluate(points + 1e-13), abs=1e-4)
