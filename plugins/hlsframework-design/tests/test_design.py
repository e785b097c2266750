import attrs
import numpy as np
import pytest
import scipy
from hlsframework_design import Greedy, KnownMean, Minimax, Robust

import hlsframework as hls
from hlsframework.contracts import (
    AllocatorContext,
    BasisContext,
    SamplerContext,
    as_inputs,
    resolve,
)
from hlsframework.testing import checks

SQUARE = as_inputs([(-1, 1), (-1, 1)])
POINTS = SQUARE.sample(1024, np.random.default_rng(0))


def surface(x):
    return 1 + x[:, 0] * x[:, 1] + x[:, 0] ** 2  # its mean is 4/3


def simulate(x, rng):
    return surface(x) + 0.1 * rng.standard_normal(len(x))


def corrupted(x, rng):
    return np.where(rng.random(len(x)) < 0.05, rng.uniform(50, 1000, len(x)), simulate(x, rng))


def rmse(model):
    return np.sqrt(np.mean((model(POINTS) - surface(POINTS)) ** 2))


def has_mean_two(context):
    points, weights = context.inputs.quadrature(2**14, context.rng)
    mean = weights @ context.space.evaluate(points) @ context.coefficients
    return abs(mean - 2) < 0.01 * np.linalg.norm(context.coefficients)


def request(degree, n_points, seed=0):
    rng = np.random.default_rng(seed)
    space = hls.Polynomial(degree).build(BasisContext(inputs=SQUARE, budget=1, rng=rng))
    return SamplerContext(inputs=SQUARE, space=space, n_points=n_points, max_points=10**5, rng=rng)


def condition(context, sample):
    return np.linalg.cond(context.space.evaluate(sample.points) * np.sqrt(sample.weights)[:, None])


@pytest.mark.parametrize(
    "check",
    [
        *checks("sampler", "greedy", max_examples=4),
        *checks("allocator", "minimax", max_examples=12),
        *checks("decoder", "robust", max_examples=5),
        *checks("projector", KnownMean(mean=2), feasible=has_mean_two, max_examples=6),
    ],
    ids=str,
)
def test_conformance(check):
    check()


@pytest.mark.parametrize("inner", ["discretized", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_greedy_needs_fewer_points_than_boosted_for_the_same_condition(inner, seed):
    context = request(6, 28, seed)
    boosted = resolve("sampler", {"name": "boosted", "sampler": inner, "condition": 2}).sample(
        context
    )
    fewer = attrs.evolve(context, n_points=int(0.75 * len(boosted.points)))
    assert condition(context, Greedy().sample(fewer)) < condition(context, boosted)


def test_minimax_finds_the_least_worst_variance():
    asked = request(2, 15)
    sample, space = resolve("sampler", "exact").sample(asked), asked.space
    noise_std, ones = np.exp(sample.points[:, 0]), np.ones(15, dtype=int)
    context = AllocatorContext(
        inputs=SQUARE,
        space=space,
        points=sample.points,
        weights=sample.weights,
        noise_std=noise_std,
        budget=10**6,
        minimum=ones,
        spent=0 * ones,
    )
    root = np.sqrt(sample.weights)
    smoother = context.values @ np.linalg.pinv(context.values * root[:, None]) * root

    def variances(counts):
        return smoother**2 @ (noise_std**2 / counts) * np.sum(counts)

    def headroom(logs):
        return logs[0] - np.log(variances(np.exp(logs[1:])))

    best = scipy.optimize.minimize(
        lambda logs: logs[0], np.ones(16), constraints={"type": "ineq", "fun": headroom}
    )
    worst = variances(Minimax().allocate(context)).max()
    assert worst == pytest.approx(np.exp(best.fun), rel=0.011)  # it stops within 1%
    assert worst < 0.8 * variances(resolve("allocator", "neyman").allocate(context)).max()


@pytest.mark.parametrize("method", ["auto", "erm"])
def test_the_robust_decoder_sees_through_corrupted_runs(method):
    options = {"budget": 2000, "method": method, "basis": hls.Polynomial(2), "rng": 0}
    with pytest.warns(hls.HLSWarning, match="left out"):
        model = hls.fit(corrupted, SQUARE, decoder="robust", **options)
    ideal = 0.1 * np.sqrt(6 / 2000)  # of least squares on as many sound runs
    assert rmse(model) < 3 * ideal
    assert ideal / 2 < model.report.rmse < 3 * ideal
    assert rmse(hls.fit(corrupted, SQUARE, decoder="plain", **options)) > 10


def test_the_robust_decoder_leaves_sound_runs_alone():
    options = {"budget": 2000, "method": "erm", "basis": hls.Polynomial(2), "rng": 0}
    robust, plain = (hls.fit(simulate, SQUARE, decoder=d, **options) for d in ("robust", "plain"))
    np.testing.assert_array_equal(robust.coefficients, plain.coefficients)


@pytest.mark.parametrize(
    "basis", ["polynomial", {"name": "functions", "functions": [surface, lambda x: 1 - surface(x)]}]
)
def test_a_known_mean_is_kept_and_does_no_harm(basis):
    free, tied = (
        hls.fit(simulate, SQUARE, budget=300, basis=basis, projector=projector, rng=0)
        for projector in (None, KnownMean(mean=4 / 3))
    )
    assert tied.mean() == pytest.approx(4 / 3, abs=1e-4)
    assert rmse(tied) < rmse(free)


def test_each_output_has_its_own_known_mean():
    def both(x, rng):
        return np.column_stack([simulate(x, rng), 3 * simulate(x, rng)])

    model = hls.fit(both, SQUARE, budget=300, projector=KnownMean(mean=[4 / 3, 4]), rng=0)
    np.testing.assert_allclose(model.mean(), [4 / 3, 4])


@pytest.mark.parametrize("chosen", [{"sampler": "greedy"}, {"allocator": "minimax"}], ids=str)
def test_the_default_method_works_with_them(chosen):
    model = hls.fit(simulate, SQUARE, budget=2000, rng=0, **chosen)
    assert rmse(model) < 3 * 0.1 * np.sqrt(6 / 2000)


@pytest.mark.parametrize("build", [lambda: Robust(threshold=0), lambda: KnownMean(mean="high")])
def test_a_bad_option_is_refused(build):
    with pytest.raises(hls.InputError, match="must be"):
        build()
