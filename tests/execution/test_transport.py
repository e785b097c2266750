"""What goes to and comes from a user's code arrives whole, and is shared with nobody."""

import copy
import pickle
from concurrent.futures import Future

import numpy as np
import pytest
from scipy import stats

import hlsframework as hls
from hlsframework._callables import Portable

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")

SQUARE = {"a": (0, 1), "b": (0, 1)}
LINEAR = {"method": "hls-0", "basis": hls.Polynomial(1), "rng": 0}


class Eager:
    """Makes each call as it is submitted, so that several results wait together."""

    def submit(self, function, *arguments):
        (future := Future()).set_result(function(*arguments))
        return future


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda held: pickle.loads(pickle.dumps(held))])
def test_scipy_normal_keeps_its_parameters_also_inside_another_law(copied):
    def normal():
        return stats.Normal(mu=100, sigma=5)

    laws = [normal(), stats.truncate(normal(), 90, 110), stats.Mixture([normal(), normal()])]
    medians = [law.median() for law in copied(Portable([*laws, stats.Normal()])).value]
    assert medians == pytest.approx([100, 100, 100, 0])


def test_captured_scipy_normal_reaches_the_workers():
    law = stats.Normal(mu=100, sigma=5)
    model = hls.fit(
        lambda x, rng: x[:, 0] + law.sample(len(x), rng=rng), SQUARE, budget=400, n_jobs=2, **LINEAR
    )
    assert np.mean(model([[0.5, 0.5]])) == pytest.approx(100.5, abs=1)  # four standard errors


def test_work_array_may_serve_both_parts_of_a_call_that_is_split():
    work = np.empty(300)

    def simulate(x, rng):
        return np.matmul(x, [10, 20], out=work[: len(x)])

    model = hls.fit(hls.BatchOracle(simulate, batch_size=2), SQUARE, budget=300, **LINEAR)
    assert model.variance() == pytest.approx(500 / 12)


def test_function_may_fill_and_return_the_same_array_in_every_call():
    work = np.empty(8)

    def simulate(x, rng):
        return np.matmul(x, [10, 20], out=work[: len(x)])

    oracle = hls.BatchOracle(simulate, batch_size=5)
    model = hls.fit(oracle, SQUARE, budget=300, executor=Eager(), **LINEAR)
    assert model([[1, 0], [0, 1]]) == pytest.approx([10, 20])


def test_program_outlives_an_earlier_study_whose_executor_used_this_thread():
    hls.fit(lambda x, rng: x[:, 0], SQUARE, budget=30, executor=Eager(), **LINEAR)
    oracle = hls.CommandOracle(["sh", "-c", "sleep 0.3; echo {a} {b}"])
    assert not oracle.run(hls.Study(SQUARE, budget=30, **LINEAR).ask(1)).messages
