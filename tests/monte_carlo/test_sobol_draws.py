import sqlite3
from contextlib import closing

import numpy as np
import pytest
import scipy.stats

import hlsframework as hls
from hlsframework.components.bases.functions import Functions
from hlsframework.fitting.sobol_gain import worth_of
from hlsframework.inputs.scrambled import LENGTH_BITS, scrambled_sobol

INPUTS = {"a": (0, 1)}
# A fixed span is fitted far faster than polynomials, whose terms are searched for.
QUARTICS = Functions(functions=lambda x: x ** np.arange(5), grid_size=2048)
QUICK = {"basis": QUARTICS, "noise": "constant", "rng": 0}
X = np.linspace(0.02, 0.98, 25)[:, None]
TRUTH = np.exp(X[:, 0] + 0.125)


def _by_value():
    """A worker cannot import this module, but is sent the code of a local function."""
    return lambda x, z: np.exp(x[:, 0] + z[:, 0] / 2)


lognormal = _by_value()


def scattered(x, z):
    """Its noise is the far digits of a sum, which no net can balance."""
    return np.exp(x[:, 0] + 0.125) + np.sign(np.sin(1000 * z.sum(axis=1)))


def fitted(g=lognormal, n_latent=1, *, draws=None, budget=4000, **options):
    field = hls.FieldOracle(g, n_latent, draws=draws)
    return hls.fit(field, INPUTS, budget=budget, **QUICK | options)


def error(model):
    return np.mean((model(X) - TRUTH) ** 2)


@pytest.fixture(scope="module")
def model():
    return fitted(noise=None)


def test_each_randomisation_is_a_net_of_its_own():
    sequences, positions = np.repeat([3, 4], 64), np.tile(np.arange(64), 2)
    first, second = scrambled_sobol(7, sequences, positions, 2).reshape(2, 64, 2)
    for points in (first, second):
        for across in (1, 2, 4, 8, 16, 32, 64):
            cells = np.floor(points * [across, 64 // across])
            assert len(np.unique(cells, axis=0)) == 64
    assert not np.isin(first, second).any()


@pytest.mark.parametrize("position", [0, 5, 2**LENGTH_BITS + 5])
def test_a_draw_is_uniform_and_independent_of_the_next_sequence_and_coordinate(position):
    points = scrambled_sobol(1, np.arange(20_000), np.full(20_000, position), 2)
    assert scipy.stats.kstest(points[:, 0], "uniform").pvalue > 0.001
    neighbours = np.corrcoef([points[1:, 0], points[:-1, 0], points[1:, 1]])
    assert np.abs(neighbours - np.eye(3)).max() < 4 / np.sqrt(20_000)


def test_scramble_reaches_owens_rate():
    """The mean of 64 points has the variance 1 / (12 64^3). Under a shift it has 64 times more."""
    points = scrambled_sobol(2, np.repeat(np.arange(500), 64), np.tile(np.arange(64), 500), 1)
    assert 0.5 < points.reshape(500, 64).mean(axis=1).var() * 12 * 64**3 < 2


def test_whole_nets_are_worth_most_and_a_failed_draw_costs_dearly():
    counts, planned = np.array([64, 65, 63, 64, 0]), np.array([64, 65, 64, 0, 8])
    assert worth_of(counts, planned, 1.0) == pytest.approx([64**2, 65**2 / 2, 63**2 / 2, 64, 0])


def test_sobol_draws_cut_the_error_and_the_error_bars_follow(model):
    independent = fitted(draws="independent")
    assert (model.report.runs, independent.report.sobol_gain) == (4000, ())
    assert model.report.rmse < independent.report.rmse / 2
    assert error(model) < (2 * model.report.rmse) ** 2
    assert model.report.sobol_gain[0] > 5
    assert "Sobol draws" in str(model.report)


def test_error_bars_cover_over_seeds():
    models = [fitted(budget=1000, rng=seed) for seed in range(8)]
    ratio = np.mean([error(each) for each in models]) / np.mean([m.report.rmse**2 for m in models])
    assert 1 / 3 < ratio < 3  # about 40 squared errors, with heavy tails


def test_noise_std_is_that_of_one_run(model):
    expected = TRUTH * np.sqrt(np.expm1(0.25))
    assert np.mean(model.noise_std(X) / expected) == pytest.approx(1, abs=0.1)


def test_draws_become_independent_where_nets_do_not_help(tmp_path):
    model = fitted(scattered, 200, store=tmp_path / "runs.sqlite")
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as store:
        facts = [row[0] for row in store.execute("SELECT facts FROM rounds ORDER BY first_run")]
    assert ["sobol" in facts[0], "sobol" in facts[-1]] == [True, False]
    assert model.report.rmse == pytest.approx(np.sqrt(5 / 4000), rel=0.4)


@pytest.mark.parametrize(
    "latent", [scipy.stats.expon(), [scipy.stats.expon(), scipy.stats.poisson(3)]]
)
def test_any_independent_law_is_drawn_by_its_quantiles(latent):
    field = hls.FieldOracle(lambda x, z: x[:, 0] + z[:, 0], latent=latent)
    model = hls.fit(field, INPUTS, budget=2000, **QUICK)
    assert model.report.sobol_gain[0] > 3
    assert model(X) == pytest.approx(X[:, 0] + 1, abs=0.06)


def test_dependent_latent_variables_are_drawn_independently_or_refused():
    latent = scipy.stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    field = hls.FieldOracle(lognormal, latent=latent)
    assert hls.fit(field, INPUTS, budget=1000, **QUICK).report.sobol_gain == ()
    with pytest.raises(hls.InputError, match="build any dependence inside g"):
        hls.FieldOracle(lognormal, latent=latent, draws="sobol")
    with pytest.raises(hls.InputError, match="Did you mean 'sobol'"):
        hls.FieldOracle(lognormal, draws="Sobol")


def test_published_methods_draw_independently_unless_told():
    plain, told = (fitted(method="hls-0", decoder=None, draws=draws) for draws in (None, "sobol"))
    assert np.array_equal(
        plain.coefficients, fitted(method="hls-0", decoder=None, draws="independent").coefficients
    )
    assert told.report.rmse < plain.report.rmse / 2


def test_workers_and_resumes_give_one_model(model, tmp_path):
    assert np.array_equal(fitted(noise=None, n_jobs=2).coefficients, model.coefficients)
    field, store = hls.FieldOracle(lognormal, 1), tmp_path / "runs.sqlite"
    with hls.Study(
        INPUTS, budget=4000, oracle=field, store=store, **QUICK | {"noise": None}
    ) as study:
        while study.runs < 1000:  # in parts that cut across the nets
            batch = study.ask(77)
            study.tell(batch, field.run(batch))
    assert np.array_equal(fitted(noise=None, store=store).coefficients, model.coefficients)
    with closing(sqlite3.connect(store)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)


def test_no_draw_is_repeated_when_a_study_is_extended(tmp_path):
    seen = []

    def noting(x, z):
        seen.append(np.column_stack([x, z]))
        return lognormal(x, z)

    for budget in (1000, 3000):
        fitted(noting, budget=budget, store=tmp_path / "runs.sqlite")
    assert len(np.unique(np.vstack(seen), axis=0)) == 3000


def test_store_of_independent_draws_extends_with_sobol_draws(tmp_path):
    store = tmp_path / "runs.sqlite"
    before = fitted(draws="independent", budget=200, store=store)
    after = fitted(budget=20_000, store=store)
    assert after.report.sobol_gain[0] > 2
    assert error(after) < (2.5 * after.report.rmse) ** 2 < before.report.rmse**2


def test_failing_region_does_not_swallow_the_nets():
    def failing(x, z):
        return np.where(x[:, 0] > 0.8, np.nan, lognormal(x, z))

    with pytest.warns(hls.HLSWarning, match="failed"):
        model = fitted(failing)
    assert model.report.failed < 0.2 * 4000
    assert model(X[:15]) == pytest.approx(TRUTH[:15], abs=0.05)


def test_curves_gain_too():
    def curve(x, z):
        return {"path": np.outer(lognormal(x, z), [1, 2, 3])}

    model = fitted(curve, noise=None)
    assert model.report.sobol_gain[0] > 5
    assert np.mean((model(X)[:, 1] - 2 * TRUTH) ** 2) < (2.5 * model.report.rmse) ** 2
    variance = np.mean(TRUTH**2) * np.expm1(0.25)
    assert np.mean(model.noise_std(X)[:, 0] ** 2) == pytest.approx(variance, rel=0.25)


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_scattered_failures_leave_the_gain_that_remains():
    """Losing one draw in 50 at random adds a fiftieth of the variance of independent runs."""

    def leaky(x, z):
        return np.where(1000 * z[:, 0] % 1 < 0.02, np.nan, lognormal(x, z))

    assert 5 < fitted(leaky, budget=20_000).report.sobol_gain[0] < 1.5 * 50
