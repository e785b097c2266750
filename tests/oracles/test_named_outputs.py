"""Functions that return dicts, Series and data frames, and that take categories."""

import itertools

import numpy as np
import pandas as pd
import pytest

import hlsframework as hls
from hlsframework.contracts import BasisContext, Batch
from hlsframework.inputs.law import as_inputs

NAN = np.nan
SMALL = {"budget": 40, "method": "hls-0", "basis": hls.Polynomial(1), "rng": 0}


def runs(count, dimension=1):
    points = np.arange(float(count))[:, None] + np.zeros(dimension)
    return Batch(ids=np.arange(count), points=points, names=tuple("abc"[:dimension]))


def assert_outcome(outcome, names, values):
    assert outcome.names == tuple(names)
    np.testing.assert_array_equal(outcome.values, values)


@pytest.mark.parametrize(
    ("returned", "names", "values"),
    [
        ({"p": 1, "q": True}, "pq", [1, 1]),
        ({"p": None, "c": (2, None, np.float32(4))}, "pccc", [NAN, 2, NAN, 4]),
        ({"p": pd.NA, "c": np.ma.array([2, 3], mask=[1, 0])}, "pcc", [NAN, NAN, 3]),
        ({"q": {"wait": 1, 0.5: 2}}, ["q.wait", "q.0.5"], [1, 2]),
        (pd.Series({"p": 1, "q": 2.5}), "pq", [1, 2.5]),
        (pd.DataFrame({"s": [1, 2], "i": [3, 4]}), "ssii", [1, 2, 3, 4]),
    ],
)
def test_one_run_names_its_outputs(returned, names, values):
    assert_outcome(hls.RunOracle(lambda seed, a: returned).run(runs(1)), names, [values])


@pytest.mark.parametrize(
    ("returned", "names", "values"),
    [
        ({"p": [1, None], "q": None}, "pq", [[1, NAN], [NAN, NAN]]),
        ({"c": np.array([[1, 2], [3, 4]]), "p": (5, 6)}, "ccp", [[1, 2, 5], [3, 4, 6]]),
        ({"c": [None, [3, 4]]}, "cc", [[NAN, NAN], [3, 4]]),
        (
            pd.DataFrame({"p": pd.array([1, None]), "c": [[1, 2], [3, 4]]}),
            "pcc",
            [[1, 1, 2], [NAN, 3, 4]],
        ),
        (pd.Series({"p": np.array([1, 2]), "q": [3, 4]}), "pq", [[1, 3], [2, 4]]),
        ([{"p": 1, "q": 2}, {"q": 4, "p": 3}], "pq", [[1, 2], [3, 4]]),
        ([None, {"p": 1}], "p", [[NAN], [1]]),
    ],
)
def test_a_batch_names_its_outputs(returned, names, values):
    for oracle in (
        hls.BatchOracle(lambda x, rng: returned),
        hls.FieldOracle(lambda x, z: returned),
    ):
        assert_outcome(oracle.run(runs(2)), names, values)


@pytest.mark.parametrize(
    "returned", [pd.Series([1, 2], index=["r1", "r2"], name="a"), pd.DataFrame([[1], [2]])]
)
def test_a_series_of_runs_and_a_frame_without_names_stay_plain(returned):
    assert np.ravel(hls.BatchOracle(lambda x, rng: returned).run(runs(2))).tolist() == [1, 2]


def test_runs_are_matched_by_name_and_a_curve_of_another_length_fails_alone():
    each = [{"c": None, "p": 1}, {"p": 2, "c": [3, 4]}, {"c": [5, 6]}, {"p": 7, "c": [8]}, 9]
    outcome = hls.RunOracle(lambda seed, a: each[int(a)]).run(runs(5))
    assert_outcome(outcome, "ccp", [[NAN, NAN, 1], [3, 4, 2], [5, 6, NAN], [NAN] * 3, [NAN] * 3])
    assert outcome.messages == {
        2: "the run gave no 'p'",
        3: "the output 'c' has 1 values, not 2",
        4: "the outputs have no names",
    }


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({}, "at least one"),
        ({"status": "ok"}, "'status' is 'ok'"),
        ({"p": 1j}, "real numbers"),
        ({"p": [None, 1j]}, "real numbers"),
        ({"p": np.ones((3, 2, 2))}, r"'p' has shape \(3, 2, 2\)"),
        ({"p": [[1], [2, 3]]}, "'p'"),
        ({1: [1, 2], "1": [1, 2]}, "a name of its own"),
    ],
)
@pytest.mark.usefixtures("scratch_folder")
def test_what_cannot_be_an_output_is_refused_by_name(returned, message):
    with pytest.raises(hls.InputError, match=message):
        hls.fit(hls.RunOracle(lambda seed, a: returned), {"a": (0, 1)}, **SMALL)
    with pytest.raises(hls.InputError, match=message):
        hls.fit(hls.BatchOracle(lambda x, rng: returned, batch_size=2), {"a": (0, 1)}, **SMALL)


def test_a_batch_column_needs_a_value_for_each_run():
    with pytest.raises(hls.InputError, match=r"'p' has shape \(\) for 3 runs"):
        hls.fit(
            hls.BatchOracle(lambda x, rng: {"p": x.mean()}, batch_size=3), {"a": (0, 1)}, **SMALL
        )


@pytest.mark.parametrize("named", [False, True])
def test_a_work_array_that_the_function_refills_is_not_aliased(named):
    work = np.zeros(3)

    def many(x, rng):
        work[: len(x)] = x[:, 0]
        return {"p": work[: len(x)]} if named else work[: len(x)]

    def one(seed, a):
        work[:] = a
        return {"p": work[:1]} if named else work[:1]

    for result in (hls.BatchOracle(many).run(runs(3, 3)), hls.RunOracle(one).run(runs(3))):
        assert np.ravel(result.values if named else result).tolist() == [0, 1, 2]


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_a_random_subspace_keeps_named_outputs_in_one_order():
    def plain(seed, a, kind):
        return [a * (seed % 5), 1 + seed % {"low": 2, "high": 3}[kind]]

    def named(**row):
        pairs = list(zip("pq", plain(**row), strict=True))
        return dict(pairs[::-1] if next(calls) % 3 == 2 else pairs)

    def noise(function):
        inputs, rng = as_inputs({"a": (0, 1), "kind": ["low", "high"]}), np.random.default_rng(0)
        context = BasisContext(
            inputs=inputs,
            budget=100,
            rng=rng,
            oracle=hls.RunOracle(function),
            seeds=lambda count: np.arange(count) + 1,
        )
        return hls.RandomSubspace(4).build(context).noise_std(np.array([[0.2, 1], [0.9, 0]]))

    calls = itertools.count()
    np.testing.assert_array_equal(noise(named), noise(plain))


def test_a_one_run_function_sees_labels_with_their_types():
    seen = []
    batch = Batch(
        ids=np.arange(1),
        points=np.array([[1.0, 0, 1, 4]]),
        names=("policy", "flag", "zone", "k"),
        integer=(True,) * 4,
        labels=(("fifo", "lifo"), (False, True), (3, 7.0), None),
    )
    hls.RunOracle(lambda seed, **row: seen.append(row) or 0).run(batch)
    assert repr(seen) == "[{'policy': 'lifo', 'flag': False, 'zone': 7.0, 'k': 4}]"


@pytest.mark.usefixtures("scratch_folder")
def test_a_simulator_that_needs_a_whole_number_is_told_of_range():
    oracle = hls.RunOracle(lambda seed, n: len(range(n)) + seed % 2)
    with pytest.raises(hls.SimulatorError, match=r"write range\(low, high \+ 1\)"):
        hls.fit(oracle, {"n": (10, 50)}, **SMALL)
    assert hls.fit(oracle, {"n": range(10, 51)}, **SMALL).mean() == pytest.approx(30.5, abs=0.3)
