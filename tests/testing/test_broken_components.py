"""For every check there is a component, sound but for one fault, that fails it."""

import itertools
import threading
from unittest import SkipTest

import attrs
import numpy as np
import pytest

import hlsframework as hls
from hlsframework.contracts import Fit, Projection, Sample, apportion, resolve
from hlsframework.testing import ConformanceError, checks, runner

METHODS = {
    "basis": "build",
    "sampler": "sample",
    "allocator": "allocate",
    "decoder": "decode",
    "projector": "project",
    "oracle": "run",
}
LINE = {"x1": (-1, 1)}
SOUND = {
    "basis": hls.Polynomial(2).build,
    "sampler": resolve("sampler", "exact").sample,
    "allocator": resolve("allocator", "neyman").allocate,
    "decoder": resolve("decoder", "plain").decode,
    "projector": lambda context: Projection(np.maximum(context.coefficients, 0)),
    "oracle": lambda batch: batch.rng.standard_normal(len(batch)),
}


@pytest.fixture(autouse=True)
def first_failure_only(request, monkeypatch):
    """Making an example smaller takes far longer than finding it."""
    if "minimal" not in request.node.name:
        monkeypatch.setattr(runner, "_SHRINK_EFFORT", 0)


def component(kind, method, **declared):
    return type("Broken", (), {METHODS[kind]: staticmethod(method), **declared})()


def altered(kind, change, **declared):
    """The sound component, with `change(result, context)` applied to what it returns."""
    return component(kind, lambda context: change(SOUND[kind](context), context), **declared)


def altered_space(**changes):
    """Polynomials, with `change(result, *arguments)` applied to what some methods return."""

    def wrap(space, _):
        def method(name):
            sound, change = getattr(space, name), changes.get(name, lambda result, *_: result)
            return staticmethod(lambda *arguments: change(sound(*arguments), *arguments))

        methods = ["evaluate", "derivative", "christoffel_points", "with_indices", "state"]
        values = {n: getattr(space, n) for n in ("size", "indices", "max_indices", "adaptive")}
        return type("Space", (), {name: method(name) for name in methods} | values)()

    return altered("basis", wrap)


def overwritten(result, array):
    array.flags.writeable = True
    array[...] = 0
    return result


def drifting(kind):
    """It takes its randomness from a state of its own."""
    calls = itertools.count(1)
    if kind == "basis":
        return component(kind, lambda context: hls.Polynomial(next(calls) % 2).build(context))
    changes = {
        "sampler": lambda sample, _: Sample(sample.points, sample.weights * next(calls)),
        "allocator": lambda _, c: apportion(1.0 * (np.arange(len(c.points)) == next(calls) % 2), c),
        "decoder": lambda fit, _: Fit(fit.coefficients + next(calls)),
        "projector": lambda result, _: Projection(result.coefficients + next(calls)),
        "oracle": lambda values, _: values + next(calls),
    }
    return altered(kind, changes[kind])


def mutating(kind):
    if kind == "basis":
        return altered_space(evaluate=overwritten)
    if kind == "sampler":
        return altered(kind, lambda sample, context: overwritten(sample, context.space.indices))
    field = {"allocator": "spent", "decoder": "means", "projector": "coefficients", "oracle": "ids"}
    return altered(kind, lambda result, context: overwritten(result, getattr(context, field[kind])))


def unpicklable(kind):
    return component(kind, SOUND[kind], lock=threading.Lock())


def scaled(factor, **declared):
    return altered("decoder", lambda fit, _: Fit(factor * fit.coefficients), **declared)


def misstated(factor, **declared):
    def change(fit, _):
        return attrs.evolve(fit, covariance=factor * fit.covariance)

    return altered("decoder", change, **declared)


def by_seed(draw, **declared):
    """An oracle of one `draw(seed)` for each run."""
    return component("oracle", lambda batch: [draw(int(seed)) for seed in batch.seeds], **declared)


def uniform(seed):
    return np.random.default_rng(seed).random()


def common_random_numbers(batch):
    """The n-th run of every point in a batch gets the same noise."""
    turns = [np.sum(np.all(batch.points[:n] == x, axis=1)) for n, x in enumerate(batch.points)]
    return batch.points[:, 0] + batch.rng.standard_normal(len(batch))[turns]


def mapping(function):
    return component("projector", lambda context: Projection(function(context.coefficients)))


BROKEN = {
    ("basis", "is_orthonormal"): altered_space(evaluate=lambda values, _: 1.002 * values),
    ("basis", "evaluates_row_by_row"): altered_space(evaluate=lambda v, x: v + x.mean()),
    ("basis", "derivatives_match_differences"): altered_space(
        derivative=lambda values, _, axis, order: values / order
    ),
    ("basis", "samples_its_christoffel_law"): altered_space(
        christoffel_points=lambda x, _: 0.9 * x
    ),
    ("basis", "is_a_product_of_its_indices"): altered_space(
        with_indices=lambda space, indices: space.with_indices(np.unique(indices, axis=0))
    ),
    ("basis", "is_restored_from_its_state"): altered_space(
        state=lambda state: state | {"indices": state["indices"][::-1]}
    ),
    ("sampler", "gives_weighted_points_in_the_support"): altered(
        "sampler", lambda sample, _: Sample(sample.points + 1, sample.weights)
    ),
    ("sampler", "gives_an_unbiased_gram_matrix"): altered(
        "sampler", lambda sample, _: Sample(sample.points, np.ones(len(sample.points)))
    ),
    ("sampler", "determines_the_space"): altered(
        "sampler", lambda sample, _: Sample(sample.points[:1], [1]), unbiased=False
    ),
    ("allocator", "spends_exactly_its_budget"): component(
        "allocator", lambda c: c.minimum + (c.budget - c.minimum.sum()) // len(c.points)
    ),
    ("allocator", "ignores_noise_if_it_says_so"): component(
        "allocator", SOUND["allocator"], needs_noise=False
    ),
    ("allocator", "credits_runs_already_spent"): component(
        "allocator", lambda c: SOUND["allocator"](attrs.evolve(c, spent=0 * c.spent))
    ),
    ("decoder", "gives_a_fit_with_a_valid_covariance"): misstated(-1),
    ("decoder", "recovers_members_of_the_space"): scaled(0.999),
    ("decoder", "learns_from_noiseless_runs"): scaled(0.0, shrinks=True),
    ("decoder", "is_unbiased"): altered(
        "decoder", lambda fit, context: Fit(fit.coefficients + 0.01 * context.noise_std.mean())
    ),
    ("decoder", "states_its_error_honestly"): misstated(1 / 20),
    ("decoder", "covariance_matches_the_scatter"): misstated(1 / 2.9),
    ("decoder", "ignores_noise_if_it_says_so"): component(
        "decoder", resolve("decoder", "reweighted").decode, needs_noise=False
    ),
    ("projector", "is_feasible"): component(
        "projector", lambda context: Projection(context.coefficients, lower=0.0)
    ),
    ("projector", "is_idempotent"): mapping(lambda c: c / 2),
    ("projector", "is_a_contraction"): mapping(lambda c: 5 * np.sign(c)),
    ("projector", "is_the_nearest_point"): mapping(np.abs),
    ("oracle", "gives_a_value_for_each_run"): altered("oracle", lambda values, _: values[1:]),
    ("oracle", "differs_under_another_seed"): component(
        "oracle", lambda batch: np.random.default_rng(0).standard_normal(len(batch))
    ),
    ("oracle", "gives_each_replicate_its_own_noise"): component(
        "oracle", lambda batch: batch.points[:, 0] + batch.rng.standard_normal()
    ),
    ("oracle", "uses_the_whole_seed"): by_seed(lambda seed: uniform(seed % 100)),
    ("oracle", "shares_no_noise_between_points"): component("oracle", common_random_numbers),
    **{(kind, "repeats"): drifting(kind) for kind in METHODS},
    **{(kind, "leaves_its_arguments_alone"): mutating(kind) for kind in METHODS},
    **{(kind, "survives_pickling"): unpicklable(kind) for kind in METHODS},
}


def check_named(name, kind, given, **arguments):
    return next(check for check in checks(kind, given, **arguments) if check.name == name)


def test_every_check_has_a_broken_component():
    every = {(k, check.name) for k in METHODS for check in checks(k, component(k, SOUND[k]))}
    assert set(BROKEN) == every


@pytest.mark.parametrize(("kind", "name"), BROKEN)
def test_a_broken_component_fails_with_the_promise_and_an_example(kind, name):
    check = check_named(name, kind, BROKEN[kind, name], inputs=LINE)
    with pytest.raises(ConformanceError, match="Minimal example") as failure:
        check()
    assert check.promise in str(failure.value)
    # It is the fault that is found, and not a mistake in these components.
    assert name == "survives_pickling" or "Error" not in str(failure.value)


@pytest.mark.parametrize("kind", METHODS)
def test_the_same_components_pass_without_their_faults(kind):
    sound = altered_space() if kind == "basis" else altered(kind, lambda result, _: result)
    for check in checks(kind, sound, inputs=LINE, max_examples=3):
        if check.name != "ignores_noise_if_it_says_so":
            check()


def tempered(sampler):
    def sample(context):
        drawn = resolve("sampler", sampler).sample(context)
        return Sample(drawn.points, drawn.weights**0.9)

    return component("sampler", sample)


@pytest.mark.parametrize(
    ("kind", "name", "broken"),
    [
        ("decoder", "covariance_matches_the_scatter", misstated(1e-6, shrinks=True)),
        ("decoder", "covariance_matches_the_scatter", misstated(0, shrinks=True)),
        ("decoder", "covariance_matches_the_scatter", misstated(1000)),
        ("decoder", "covariance_matches_the_scatter", misstated(1000, shrinks=True)),
        ("sampler", "gives_an_unbiased_gram_matrix", tempered("exact")),
        ("sampler", "gives_an_unbiased_gram_matrix", tempered("discretized")),
        ("oracle", "uses_the_whole_seed", by_seed(lambda seed: uniform(seed % 97) < 0.5)),
        (
            "oracle",
            "shares_no_noise_between_points",
            altered("oracle", lambda values, batch: values + 2 * batch.rng.standard_normal()),
        ),
    ],
)
def test_a_subtle_statistical_fault_is_caught(kind, name, broken):
    with pytest.raises(ConformanceError, match="Minimal example"):
        check_named(name, kind, broken)()


@pytest.mark.parametrize("name", ["uses_the_whole_seed", "shares_no_noise_between_points"])
@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: uniform(seed) < 0.02,
        lambda seed: uniform(seed) < 0.5,
        lambda seed: int(100 * uniform(seed)),
        lambda seed: uniform(seed % 900_000_000),
        lambda seed: [1.0, np.nan if uniform(seed) < 0.3 else uniform(seed)],
    ],
)
def test_runs_that_often_agree_by_chance_count_as_independent(name, draw):
    check_named(name, "oracle", by_seed(draw), max_examples=2)()


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("decoder", "recovers_members_of_the_space"),
        ("decoder", "learns_from_noiseless_runs"),
        ("projector", "is_idempotent"),
        ("projector", "is_the_nearest_point"),
    ],
)
def test_a_solvers_small_error_passes_even_where_the_function_is_zero(kind, name):
    zeros = []

    def inexact(result, _):
        zeros.append(not result.coefficients.any())
        return attrs.evolve(result, coefficients=result.coefficients + 1e-6)

    check_named(name, kind, altered(kind, inexact), inputs=LINE, max_examples=25)()
    assert any(zeros)


def ridge(penalty):
    """The decoder of the first release's tutorial, whose covariance leaves out its bias."""

    def decode(context):
        weighted = context.values.T * context.weights / len(context.points)
        gram = weighted @ context.values + penalty * np.eye(context.space.size)
        gain = np.linalg.solve(gram, weighted)
        return Fit(gain @ context.means, covariance=gain * context.variances @ gain.T)

    return component("decoder", decode, shrinks=True, needs_noise=False)


@pytest.mark.parametrize("check", checks("decoder", ridge(1e-3), max_examples=3), ids=str)
@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_the_first_releases_ridge_decoder_still_passes(check):
    check()


@pytest.mark.parametrize(
    ("name", "honest"),
    [
        ("states_its_error_honestly", ridge(3.0)),
        ("covariance_matches_the_scatter", misstated(10)),
    ],
)
def test_what_an_honest_component_may_miss_is_advice_and_no_failure(name, honest):
    with pytest.warns(hls.HLSWarning, match=f"passes {name}, but .* mean squared error"):
        check_named(name, "decoder", honest, inputs=LINE, max_examples=1)()


@pytest.mark.parametrize("kind", ["allocator", "decoder"])
def test_randomness_from_the_context_repeats(kind):
    changes = {
        "allocator": lambda _, context: apportion(context.rng.random(len(context.points)), context),
        "decoder": lambda fit, context: Fit(fit.coefficients + context.rng.random()),
    }
    random = altered(kind, changes[kind], needs_noise=False)
    for name in ("repeats", "ignores_noise_if_it_says_so"):
        check_named(name, kind, random, inputs=LINE, max_examples=3)()


@pytest.mark.parametrize("kind", ["sampler", "allocator"])
def test_a_component_is_tried_with_and_without_a_current_fit(kind):
    seen = set()

    def look(result, context):
        seen.add((len(context.fits), len(context.predictors)))
        for fit, predictor in zip(context.fits, context.predictors, strict=True):
            values = context.space.evaluate(np.zeros((1, 1))) @ fit.coefficients
            assert predictor.value(np.zeros((1, 1))) == pytest.approx(values)
        return result

    check_named("repeats", kind, altered(kind, look), inputs=LINE)()
    assert seen == {(0, 0), (1, 1)}


def test_the_example_is_minimal():
    greedy = altered("allocator", lambda counts, context: counts + (context.budget > 1000))
    with pytest.raises(ConformanceError) as failure:
        check_named("spends_exactly_its_budget", "allocator", greedy)()
    assert "budget = 1001\n" in str(failure.value)
    assert "{'x1': (-1, 1)}" in str(failure.value)


def test_a_basis_that_is_orthonormal_only_for_uniform_inputs_is_caught():
    def legendre(context):
        box = [tuple(m.quantile(np.array([1e-9, 1 - 1e-9]))) for m in context.inputs.marginals]
        return hls.Polynomial(1).build(attrs.evolve(context, inputs=hls.contracts.as_inputs(box)))

    with pytest.raises(ConformanceError, match=r"scipy\.stats"):
        check_named("is_orthonormal", "basis", component("basis", legendre))()


def test_a_division_by_zero_noise_is_caught():
    def inverse(context):
        return apportion(np.array([1 / float(std) for std in context.noise_std]), context)

    with pytest.raises(ConformanceError, match="ZeroDivisionError"):
        check_named("spends_exactly_its_budget", "allocator", component("allocator", inverse))()


def test_sorting_in_place_is_caught():
    sorter = altered("decoder", lambda fit, context: context.means.sort() or fit)
    with pytest.raises(ConformanceError, match=r"changed context\.means"):
        check_named("leaves_its_arguments_alone", "decoder", sorter)()


def test_the_authors_own_test_of_feasibility_is_used():
    check = check_named(
        "is_feasible",
        "projector",
        mapping(np.copy),
        inputs=LINE,
        feasible=lambda c: c.coefficients.min() >= 0,
    )
    with pytest.raises(ConformanceError, match="rejects"):
        check()


@pytest.mark.parametrize(
    ("kind", "name", "declared"),
    [
        ("decoder", "recovers_members_of_the_space", {"shrinks": True}),
        ("sampler", "gives_an_unbiased_gram_matrix", {"unbiased": False}),
        ("oracle", "differs_under_another_seed", {"noisy": False}),
        ("oracle", "repeats", {"seeded": False}),
        ("oracle", "uses_the_whole_seed", {"independent": False}),
        ("oracle", "shares_no_noise_between_points", {"independent": False}),
        ("allocator", "credits_runs_already_spent", {"credits_spent": False}),
    ],
)
def test_a_declaration_waives_a_promise(kind, name, declared):
    honest = type("Honest", (type(BROKEN[kind, name]),), declared)()
    with pytest.raises(SkipTest, match=next(iter(declared))):
        check_named(name, kind, honest)()


def test_refusing_every_example_is_no_way_to_pass():
    def refuse(_):
        raise hls.InputError("Not today.")

    check = check_named("repeats", "oracle", component("oracle", refuse), max_examples=1)
    with pytest.raises(ConformanceError, match=r"refused every example.*Not today"):
        check()
