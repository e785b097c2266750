"""Named outputs, optional outputs and curves, on their way from a simulator to a fit."""

import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import hlsframework as hls
from hlsframework.runs.dispatch import waiting_batches

pytestmark = [
    pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning"),
    pytest.mark.usefixtures("scratch_folder"),
]

INPUTS = {"a": (0, 1)}
LINE = {"basis": hls.Polynomial(1), "decoder": "plain"}
SMALL = {"budget": 80, "method": "hls-0", "n_points": 8, "rng": 0, **LINE}
OPTIONAL, ANY = hls.Output(optional=True), hls.Output()


def two(seed, a):
    return {"p": a + seed % 3, "q": 100 - a + seed % 5}


def gappy(seed, a):
    return two(seed, a) | ({"q": np.nan} if seed % 4 == 0 or a > 0.7 else {})


def parts_of(study):
    return {part.name: part for part in study._loop.state.observations().parts()}


def told(function, order=1, **options):
    """A study that was told each run alone, and the runs' points and results."""
    study = hls.Study(INPUTS, **SMALL | options)
    batch = study.ask()
    results = list(map(function, batch.seeds.tolist(), batch.points[:, 0].tolist()))
    for run in batch.ids[::order]:
        study.tell([run], results[run])
    return study, batch.points, results


def version(store):
    with closing(sqlite3.connect(store)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": 1, "upper": 1}, "must be below"),
        ({"lower": np.nan}, "must be numbers"),
        ({"upper": "1"}, "must be numbers"),
        ({"optional": "no"}, "True or False"),
        ({"grid": 30}, "range"),
        ({"grid": ["a", "b"]}, "numbers"),
        ({"grid": [0, 2, 1]}, "increasing"),
        ({"grid": range(10**12)}, "at most 10,000"),
    ],
)
def test_an_output_is_checked_when_built(arguments, message):
    with pytest.raises(hls.InputError, match=message):
        hls.Output(**arguments)


@pytest.mark.parametrize("outputs", [["p"], {"p": (0, 1)}, {1: ANY}])
def test_outputs_that_are_no_declaration_are_refused_before_any_run(outputs):
    with pytest.raises(hls.InputError, match=r"Output|text"):
        hls.Study(INPUTS, outputs=outputs, **SMALL)


def test_keys_in_any_order_give_one_model_in_any_order_of_arrival(tmp_path):
    def shuffled(seed, a):
        return two(seed, a) if seed == first or seed % 2 else dict([*two(seed, a).items()][::-1])

    def contrary(seed, a):
        return two(seed, a) if seed == first else dict([*two(seed, a).items()][::-1])

    first = hls.Study(INPUTS, **SMALL).ask().seeds[0]
    expected = hls.fit(hls.RunOracle(lambda seed, a: [*two(seed, a).values()]), INPUTS, **SMALL)
    store = tmp_path / "runs.sqlite"
    for model in (
        hls.fit(hls.RunOracle(shuffled), INPUTS, **SMALL),
        told(contrary, order=-1, store=store)[0].surrogate(),
        hls.Study(INPUTS, store=store, **SMALL).surrogate(),
    ):
        assert model.output_names == ("p", "q")
        np.testing.assert_array_equal(model.coefficients, expected.coefficients)
    assert version(store) == 2


def test_names_that_never_change_need_no_new_store_version(tmp_path):
    hls.fit(hls.RunOracle(two), INPUTS, store=tmp_path / "runs.sqlite", **SMALL)
    assert version(tmp_path / "runs.sqlite") == 1


def test_tell_takes_dicts_frames_and_arrays():
    study = hls.Study(INPUTS, **SMALL)
    study.tell([0, 1], {"p": [1, 1], "q": [2, 2]})
    study.tell([2, 3], pd.DataFrame({"q": [2, 2], "p": [1, 1]}))
    study.tell([4, 5], [{"q": 2, "p": 1}] * 2)
    study.tell([6], pd.Series({"q": 2, "p": 1}))
    study.tell([7], [[1, 2]])
    for part, value in zip(parts_of(study).values(), [1, 2], strict=True):
        moments = part.data.moments.pooled()
        assert (moments.count.sum(), moments.mean.item(), moments.squares.item()) == (8, value, 0)


def test_declarations_name_the_columns_of_an_array():
    outputs = {"c": hls.Output(grid=[0, 5, 7]), "junk": None, "p": hls.Output(lower=0)}
    parts = parts_of(told(lambda seed, a: [[1, 2, 3, np.nan, 4]], outputs=outputs)[0])
    means = {name: part.data.moments.pooled().mean[0].tolist() for name, part in parts.items()}
    assert means == {"c": [1, 2, 3], "p": [4]}
    assert parts["p"].declared is outputs["p"]


def test_a_sequence_is_a_curve_even_if_the_first_runs_leave_it_undefined():
    def simulate(seed, a):
        return {"p": 1, "c": None if seed % 3 else [a, np.nan if seed % 2 else 1, 2]}

    for order in (1, -1):
        study, _, results = told(simulate, order, outputs={"c": OPTIONAL})
        curve = parts_of(study)["c"]
        whole = sum(each["c"] is not None and each["c"][1] == 1 for each in results)
        assert (curve.declared.grid.tolist(), curve.data.counts.sum()) == ([0, 1, 2], whole)
        assert parts_of(study)["p"].data.counts.sum() == 80


@pytest.mark.parametrize(
    ("returned", "wrong", "message", "right"),
    [
        ({"wait": 1, "n": 2}, {"wiat": ANY}, r"'wiat'.*\['wait', 'n'\]", {"wait": ANY}),
        ({"peak_time": 1}, {"peaktime": OPTIONAL}, "Did you mean", {}),
        ({"c": [1, 2]}, {"c": hls.Output(grid=range(3))}, "its grid has 3", {}),
        ([1, 2], {"p": ANY}, "2 values with no names", {"p": ANY, "q": ANY}),
        ({"p": 1, "status": "ok"}, None, "'status' is 'ok'.*: None", {"status": None}),
        ({"p": 1, "s": "ok", "t": None, "u": [[1], []]}, {"s": ANY}, "'s' is", {"p": ANY}),
    ],
)
def test_a_wrong_declaration_stops_at_the_first_run_and_keeps_it(
    returned, wrong, message, right, tmp_path
):
    made = []
    oracle = hls.RunOracle(lambda seed, a: made.append(seed) or returned)
    options = SMALL | {"store": tmp_path / "runs.sqlite"}
    with pytest.raises(hls.InputError, match=message):
        hls.fit(oracle, INPUTS, outputs=wrong, **options)
    assert len(made) == 1
    assert hls.fit(oracle, INPUTS, outputs=right, **options).report.failed == 0
    assert len(made) == 80


def test_an_optional_output_has_the_moments_of_the_runs_that_define_it():
    study, points, results = told(gappy, outputs={"q": OPTIONAL})
    frame = pd.DataFrame(results).assign(a=points[:, 0])
    for name, part in parts_of(study).items():
        groups = frame.dropna(subset=name).groupby("a", sort=False)[name]
        moments = part.data.moments.pooled()
        assert part.data.points[:, 0].tolist() == groups.count().index.tolist()
        assert moments.count.tolist() == groups.count().tolist()
        np.testing.assert_allclose(moments.mean[:, 0], groups.mean())
        np.testing.assert_allclose(moments.variance[:, 0], groups.var())
    assert len(parts_of(study)["q"].rows) < len(parts_of(study)["p"].rows)


def test_runs_that_failed_for_one_output_count_once_it_is_optional(tmp_path):
    oracle, options = hls.RunOracle(gappy), SMALL | {"store": tmp_path / "runs.sqlite"}
    report = hls.fit(oracle, INPUTS, **options).report
    assert f"In {report.failed} of them only 'q' was missing" in " ".join(report.warnings)
    assert hls.fit(oracle, INPUTS, outputs={"q": OPTIONAL}, **options).report.failed == 0


def test_an_infinite_optional_output_and_an_exception_still_fail_the_run():
    study = hls.Study(INPUTS, outputs={"p": ANY, "q": OPTIONAL}, **SMALL)
    study.tell(range(4), [[1, np.nan], [1, np.inf], [np.nan, 1], [np.nan, np.nan]])
    assert sorted(study._loop.state.messages) == [1, 2, 3]


def test_an_optional_result_can_be_told_again_and_replaced():
    study = hls.Study(INPUTS, outputs={"q": hls.Output(optional=True, upper=5)}, **SMALL)
    study.tell([0], {"p": 1, "q": None})
    with pytest.warns(hls.HLSWarning, match="output 'q' of run 0 was nan, and is now 2"):
        study.tell([0], {"q": 2, "p": 1})
    assert not len(parts_of(study)["q"].rows)
    study.tell([0], {"q": 2, "p": 1}, replace=True)
    assert parts_of(study)["q"].data.moments.pooled().mean.item() == 2
    assert parts_of(study)["q"].declared.upper == 5  # which the store does not hold


def test_a_name_that_few_runs_give_fails_no_run():
    def simulate(seed, a):
        return two(seed, a) | ({"extra": 1} if seed % 9 == 0 else {})

    model = hls.fit(hls.RunOracle(simulate), INPUTS, **SMALL)
    assert (model.output_names, model.report.failed) == (("p", "q"), 0)
    assert "Most runs did not give 'extra'" in " ".join(model.report.warnings)


def test_long_curves_take_memory_for_their_points_and_not_for_their_runs():
    def simulate(x, rng):
        return np.broadcast_to(x + rng.normal(size=x.shape), (len(x), 10_000))

    outputs = {"c": hls.Output(grid=range(10_000))}
    study = hls.Study(INPUTS, outputs=outputs, **SMALL | {"budget": 4096})
    tracemalloc.start()
    try:
        for ids in waiting_batches(study._loop.state.tallies[0], 16):
            batch = study._loop.batch(ids)
            study.tell(batch, simulate(batch.points, batch.rng))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    part = parts_of(study)["c"]
    assert peak < 8 * 4096 * 10_000 / 2
    assert part.data.moments.pooled().variance.mean() == pytest.approx(1, abs=0.09)  # 4 sigma


def test_too_many_points_for_a_curve_are_refused_before_any_run():
    outputs = {"c": hls.Output(grid=range(10_000))}
    with pytest.raises(hls.InputError, match="at most 2,000 distinct points"):
        hls.Study(INPUTS, outputs=outputs, **SMALL | {"budget": 3000, "n_points": 3000})


@pytest.mark.parametrize("size", [1e-300, 1e-160, 1e-18, 1e18, 1e160, 1e300])
def test_moments_keep_their_accuracy_at_any_size(size):
    def simulate(seed, a):
        return {"p": size * (seed % 7 - 3), "q": seed % 7 - 3}

    p, q = parts_of(told(simulate)[0]).values()
    assert (p.unit == 1) == (1e-18 <= size <= 1e18)
    assert np.frexp(p.unit)[0] == 0.5
    expected = q.data.moments.squares * (size / p.unit) ** 2
    np.testing.assert_allclose(p.data.moments.squares, expected, rtol=1e-12)


def test_a_study_names_runs_that_look_like_failure_codes():
    study, _, results = told(lambda seed, a: [-9999 if seed % 20 == 0 else a + seed % 3])
    first = results.index([-9999])
    said = " ".join(study.surrogate().report.warnings)
    assert "'y' is -9999 in" in said
    assert f"values: run {first}" in said


def test_an_oracle_whose_runs_are_not_independent_draws_a_warning():
    class Shared:
        independent = False

        def run(self, batch):
            return batch.rng.normal(size=len(batch))

    assert "share random numbers" in " ".join(hls.fit(Shared(), INPUTS, **SMALL).report.warnings)
