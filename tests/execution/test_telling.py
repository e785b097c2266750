"""Results that are told twice, wrong, late or never."""

import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import hlsframework as hls

INPUTS = {"a": (0, 1)}
OPTIONS = {"budget": 60, "method": "hls-1", "basis": hls.Polynomial(1), "n_points": 6, "rng": 0}
WITH_TRAILING_ROUNDS = OPTIONS | {"method": "auto", "decoder": "plain", "budget": 6000}


def values_of(batch):
    return batch.points[:, 0] + batch.seeds % 10


def finished(study):
    while batch := study.ask():
        study.tell(batch, values_of(batch))
    with warnings.catch_warnings(action="ignore", category=hls.HLSWarning):
        return study.surrogate()


def total(model):
    return model.design.counts @ model.design.means


@pytest.fixture(params=["no store", "store"])
def study(request, tmp_path):
    store = tmp_path / "runs.sqlite" if request.param == "store" else None
    with hls.Study(INPUTS, store=store, **OPTIONS) as study:
        yield study


@pytest.mark.parametrize("method", ["hls-1", "auto"])
def test_absurd_result_is_named_and_left_out_also_after_a_resume(method, tmp_path):
    models = []
    for value in (1e200, np.nan):
        options = OPTIONS | {
            "method": method,
            "decoder": "plain",
            "store": tmp_path / f"{value}.sqlite",
        }
        with hls.Study(INPUTS, **options) as study:
            study.tell([3], [value])
        models.append(finished(hls.Study(INPUTS, **options)))
    assert np.array_equal(models[0].coefficients, models[1].coefficients)
    assert any("run 3 gave 1e+200" in warning for warning in models[0].report.warnings)
    assert [failure.run for failure in models[0].report.failures] == [3]


def test_results_that_are_all_huge_are_not_absurd():
    study = hls.Study(INPUTS, **OPTIONS)
    while batch := study.ask():
        study.tell(batch, 1e120 * values_of(batch))
    expected = 1e120 * finished(hls.Study(INPUTS, **OPTIONS)).coefficients
    assert finished(study).coefficients == pytest.approx(expected)


def test_conflict_is_named_and_its_advice_works_even_when_the_study_is_done(study):
    before = total(finished(study))
    study.tell([59], [100.0], replace=True)
    with pytest.warns(hls.HLSWarning, match="run 59 was 100, and is now 7.*replace=True"):
        study.tell([59], [7.0])
    assert total(finished(study)) > before + 89
    study.tell([59], [np.nan], replace=True)
    model = finished(study)
    assert (model.report.runs, model.report.failed) == (60, 1)
    assert total(model) < before


def test_conflict_within_one_tell_is_named_and_a_mere_repeat_is_not(study):
    with pytest.warns(hls.HLSWarning, match="run 2 was 1, and is now 3"):
        study.tell([2, 0, 2], [1.0, 5.0, 3.0])
    with warnings.catch_warnings(action="error"):
        study.tell([2, 0, 0], [1.0, 5.0, 5.0])


def test_batch_of_another_study_is_refused(study):
    batch = hls.Study(INPUTS, **OPTIONS | {"rng": 1}).ask()
    with pytest.raises(hls.InputError, match="another study"):
        study.tell(batch, values_of(batch))


def test_giving_up_goes_on_but_spares_a_new_round_and_takes_a_late_result(study):
    batch = study.ask()
    assert study.give_up() == 0
    study.tell(batch.ids[2:], values_of(batch)[2:])
    assert study.give_up() == 2
    assert study.ask().ids[0] == len(batch)
    assert study.give_up() == 0
    study.tell([1], values_of(batch)[1:2])
    (failure,) = finished(study).report.failures
    assert (failure.run, "given up" in failure.message) == (0, True)


def test_arrays_of_ask_and_tell_are_the_callers_own(study):
    while batch := study.ask(7):
        study.tell(batch, values := values_of(batch))
        values[:] = batch.points[:] = batch.ids[:] = batch.seeds[:] = -1
    expected = finished(hls.Study(INPUTS, **OPTIONS)).coefficients
    assert np.array_equal(finished(study).coefficients, expected)


def test_study_with_no_store_can_be_pickled_half_way():
    study = hls.Study(INPUTS, **OPTIONS)
    study.tell([4], [1.0])
    copy = pickle.loads(pickle.dumps(study))
    with pytest.warns(hls.HLSWarning, match="run 4 was 1"):
        copy.tell([4], [2.0])
    assert np.array_equal(finished(copy).coefficients, finished(study).coefficients)


class AnyOrder(RuleBasedStateMachine):
    """Whatever the order, a study ends as one does that is told the same results in turn."""

    @initialize(options=st.sampled_from([OPTIONS, WITH_TRAILING_ROUNDS]))
    def begin(self, options):
        self.folder = tempfile.TemporaryDirectory()
        self.options = options
        self.study, self.told, self.asked = self.opened(), {}, {}

    def opened(self):
        return hls.Study(INPUTS, store=Path(self.folder.name, "runs.sqlite"), **self.options)

    @rule(count=st.integers(1, 40))
    def ask(self, count):
        batch = self.study.ask(count)
        assert not self.told.keys() & set(batch.ids.tolist())
        for run, value in zip(batch.ids.tolist(), values_of(batch), strict=True):
            assert self.asked.setdefault(run, value) == value

    @rule(rng=st.integers(0, 99).map(np.random.default_rng), share=st.sampled_from([0.3, 1]))
    def tell_some_with_repeats_conflicts_and_failures(self, rng, share):
        self.ask(1000)
        runs = rng.permutation(list(self.asked))[: round(share * len(self.asked))].tolist()
        values = [self.asked[run] + rng.choice([0, 0, 0, 0, 1, np.nan]) for run in runs]
        pairs = [
            (self.told.setdefault(r, value), value) for r, value in zip(runs, values, strict=True)
        ]
        with warnings.catch_warnings(record=True, action="always") as said:
            self.study.tell(runs, values)
        conflicts = [each for each in said if "conflicted" in str(each.message)]
        assert bool(conflicts) == any(not np.array_equal(*pair, equal_nan=True) for pair in pairs)

    @rule()
    def give_up(self):
        waiting = self.study.ask()
        if count := self.study.give_up():
            assert count == len(waiting)
            self.told |= dict.fromkeys(waiting.ids.tolist(), np.nan)
            for run in waiting.ids.tolist():
                self.asked.pop(run, None)

    @rule()
    def close_and_resume(self):
        self.study.close()
        self.study = self.opened()

    @invariant()
    def counts_each_run_once(self):
        assert self.study.runs == len(self.told)

    def teardown(self):
        if not hasattr(self, "study"):
            return
        with self.folder, self.study:
            plain = hls.Study(INPUTS, **self.options)
            while batch := plain.ask():
                usual = zip(batch.ids.tolist(), values_of(batch), strict=True)
                plain.tell(batch, [self.told.get(run, value) for run, value in usual])
            assert np.array_equal(finished(self.study).coefficients, finished(plain).coefficients)


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(
    max_examples=12,
    stateful_step_count=10,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
