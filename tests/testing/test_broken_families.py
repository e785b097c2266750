"""For every check of a family or a noise model there is one, sound but for a fault, that fails."""

import itertools
import threading
from unittest import SkipTest

import attrs
import numpy as np
import pytest

import hlsframework as hls
from hlsframework.contracts import registry
from hlsframework.contracts.discovery import Entry
from hlsframework.testing import ConformanceError, checks, runner

LINE = {"x1": (-1, 1)}


@attrs.frozen
class TwoLevels:
    """A sound noise function: one variance below the median of the means, and one above."""

    split: float
    levels: list

    @classmethod
    def fit(cls, context):
        split, variances = np.median(context.means), context.variances
        sides = [variances[side] for side in (context.means <= split, context.means > split)]
        return cls(split, [np.mean(side if len(side) else variances) for side in sides])

    @classmethod
    def restore(cls, context):
        return cls(context.state["split"], context.state["levels"])

    def variance(self, points, means):
        return np.where(means > self.split, self.levels[1], self.levels[0])

    def state(self):
        return {"noise": "two-levels", "split": self.split, "levels": self.levels}


SOUND = {"family": lambda context: context.linear, "noise": TwoLevels.fit}
MEMBERS = {
    "family": ["value", "gradient", "variance", "draws", "state"],
    "noise": ["variance", "state"],
}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(registry._claims("noise"), "two-levels", [Entry(TwoLevels, __name__)])


def component(fit, **declared):
    return type("Broken", (), {"fit": staticmethod(fit), **declared})()


def changed(kind, fitted, **changes):
    """What was `fitted`, with `change(result, *arguments)` applied to what some methods return."""

    def method(name):
        sound, change = getattr(fitted, name), changes.get(name, lambda result, *_: result)
        return staticmethod(lambda *arguments: change(sound(*arguments), *arguments))

    return type("Fitted", (), {name: method(name) for name in MEMBERS[kind]})()


def altered(kind, **changes):
    return component(lambda context: changed(kind, SOUND[kind](context), **changes))


def spoilt(kind, when, change):
    """Sound but where `when(context)`, in which case `change` spoils its values or variances."""
    changes = {MEMBERS[kind][0]: lambda result, *_: change(result)}
    return component(lambda c: changed(kind, SOUND[kind](c), **changes if when(c) else {}))


def misled(change, **declared):
    """A noise model that fits `change(variances)`."""
    return component(
        lambda c: TwoLevels.fit(attrs.evolve(c, variances=change(c.variances))), **declared
    )


def drifting(kind):
    calls = itertools.count()
    return spoilt(kind, lambda _: next(calls) % 2, lambda result: 2 * result)


def mutating(kind):
    return spoilt(kind, lambda context: context.means.sort(), None)


def redrawn(draws, count, rng):
    return lambda points: rng.standard_normal(count) * draws(points)


class ReturnsItself:
    """As in scikit-learn, so that the next fit overwrites the last."""

    def fit(self, context):
        vars(self).update({name: getattr(context.linear, name) for name in MEMBERS["family"]})
        return self


def remembering(context):
    return component(lambda _: context.linear)


def consuming(context):
    for start in context.starts:
        start.coefficients[:] = context.linear.coefficients
    return context.linear


def overconfident_from_folds(context):
    return changed("family", context.linear, variance=lambda v, _: v / (len(context.starts) or 1))


def logarithmic(variances):
    """The geometric mean, which a regression of logarithms gives if it is not corrected."""
    return np.full(len(variances), np.exp(np.log(variances).mean()))


BROKEN = [
    ("family", "gives_finite_values_and_variances", altered("family", gradient=lambda g, _: g.T)),
    ("family", "gives_finite_values_and_variances", component(SOUND["family"], needs_linear=False)),
    ("family", "draws_match_the_variance", component(overconfident_from_folds)),
    ("family", "predicts_row_by_row", altered("family", value=lambda v, x: v + x.mean())),
    ("family", "gradient_matches_differences", altered("family", gradient=lambda g, _: 1.01 * g)),
    ("family", "draws_are_fixed_functions", altered("family", draws=redrawn)),
    ("family", "draws_match_the_variance", altered("family", variance=lambda v, _: 1.3 * v)),
    (
        "family",
        "is_restored_from_its_state",
        altered("family", state=lambda state: state | {"misfit": 1.0}),
    ),
    (
        "family",
        "is_restored_from_its_state",
        altered("family", state=lambda state: state | {"names": np.array(["x1"])}),
    ),
    ("family", "learns_a_plain_signal", altered("family", value=lambda v, _: 0 * v + 0.5)),
    *[
        ("family", "error_bars_are_of_the_right_order", altered("family", variance=change))
        for change in (lambda v, _: v / 1000, lambda v, _: v * 1000)
    ],
    ("family", "scales_with_the_output", altered("family", variance=lambda v, _: v + 1e-10)),
    ("family", "scales_with_the_output", altered("family", value=lambda v, _: v.clip(-1e3, 1e3))),
    (
        "family",
        "fits_noiseless_runs",
        spoilt("family", lambda c: not c.variances.any(), lambda v: 0 * v),
    ),
    (
        "family",
        "fits_constant_runs",
        spoilt("family", lambda c: c.means.std() == 0, lambda v: np.nan * v),
    ),
    (
        "family",
        "copes_with_few_points",
        spoilt("family", lambda c: len(c.points) < 3, lambda v: np.nan * v),
    ),
    ("family", "fits_only_the_runs_it_is_given", ReturnsItself()),
    (
        "family",
        "fits_only_the_runs_it_is_given",
        component(SOUND["family"], prepare=staticmethod(remembering)),
    ),
    ("family", "goes_on_from_its_folds", spoilt("family", lambda c: c.starts, lambda v: 2 * v)),
    ("family", "goes_on_from_its_folds", component(consuming)),
    (
        "noise",
        "gives_variances_that_are_not_negative",
        altered("noise", variance=lambda v, _, means: v * (1 + means)),
    ),
    ("noise", "predicts_row_by_row", altered("noise", variance=lambda v, *_: v / v.mean())),
    ("noise", "recovers_the_level", misled(logarithmic)),
    ("noise", "copes_with_zeros", misled(lambda v: v + 1e-6)),
    ("noise", "copes_with_zeros", misled(lambda v: v / np.mean(v > 0) if v.any() else v)),
    ("noise", "follows_a_trend", misled(lambda v: 0 * v + v.mean())),
    ("noise", "scales_with_the_output", misled(lambda v: v + 1e-10)),
    (
        "noise",
        "copes_with_few_points",
        spoilt("noise", lambda c: len(c.points) < 3, lambda v: 0 * v),
    ),
    (
        "noise",
        "is_restored_from_its_state",
        altered("noise", state=lambda state: state | {"levels": state["levels"][::-1]}),
    ),
    *[(kind, "repeats", drifting(kind)) for kind in SOUND],
    *[(kind, "leaves_its_arguments_alone", mutating(kind)) for kind in SOUND],
    *[(k, "survives_pickling", component(SOUND[k], lock=threading.Lock())) for k in SOUND],
]


def check_named(name, kind, given, **arguments):
    return next(check for check in checks(kind, given, **arguments) if check.name == name)


def test_every_check_has_a_broken_component():
    every = {(kind, check.name) for kind in SOUND for check in checks(kind, altered(kind))}
    assert {(kind, name) for kind, name, _ in BROKEN} == every


@pytest.mark.parametrize(
    ("kind", "name", "broken"), BROKEN, ids=lambda value: value if isinstance(value, str) else ""
)
def test_a_broken_component_fails(kind, name, broken, monkeypatch):
    monkeypatch.setattr(runner, "_SHRINK_EFFORT", 0)  # the first failure will do
    with pytest.raises(ConformanceError, match="Minimal example") as failure:
        check_named(name, kind, broken, inputs=LINE)()
    # It is the fault that is found, and not a mistake in these components.
    assert name == "survives_pickling" or "Error" not in str(failure.value)


@pytest.mark.parametrize("kind", SOUND)
@pytest.mark.filterwarnings("error")
def test_the_same_components_pass_without_their_faults(kind):
    for check in checks(kind, altered(kind), inputs=LINE, max_examples=2):
        check()


def test_error_bars_that_the_engine_can_calibrate_are_advice_and_no_failure():
    narrow = altered("family", variance=lambda v, _: v / 30)
    with pytest.warns(hls.HLSWarning, match="mean variance"):
        check_named("error_bars_are_of_the_right_order", "family", narrow, inputs=LINE)()


def test_a_family_that_stands_aside_is_skipped_unless_it_has_an_example_that_it_takes():
    def prepare(self, context):
        return self if context.means.min() > 5 else None

    with pytest.raises(SkipTest, match="stands aside"):
        check_named(
            "learns_a_plain_signal", "family", component(SOUND["family"], prepare=prepare)
        )()
    high = staticmethod(lambda inputs, points: 10 + points[:, 0])
    choosy = component(SOUND["family"], prepare=prepare, example_mean=high)
    check_named("learns_a_plain_signal", "family", choosy, inputs=LINE, max_examples=1)()


def test_a_noise_model_may_declare_that_it_is_constant():
    constant = misled(lambda v: 0 * v + v.mean(), follows_trends=False)
    with pytest.raises(SkipTest, match="follows_trends"):
        check_named("follows_a_trend", "noise", constant)()
