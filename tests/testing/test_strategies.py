import numpy as np
import pytest
import scipy
from hypothesis import find, given, settings

from hlsframework.contracts import as_inputs
from hlsframework.testing import bases, budgets, designs, input_laws, noise_levels

QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=20)
SEARCH = settings(QUICK, max_examples=1000)


@QUICK
@given(input_laws())
def test_a_law_prints_as_the_code_that_makes_it(law):
    again = eval(repr(law), {"scipy": scipy})
    points = [as_inputs(each).sample(4, np.random.default_rng(0)) for each in (law, again)]
    np.testing.assert_array_equal(*points)


@QUICK
@given(designs(oversampling=2))
def test_a_design_has_distinct_points_whose_weights_keep_the_trace(design):
    assert design.inputs.contains(design.points).all()
    assert len(np.unique(design.points, axis=0)) == len(design.points)
    squares = np.sum(design.space.evaluate(design.points) ** 2, axis=1)
    assert np.mean(design.weights * squares) == pytest.approx(design.space.size)


@pytest.mark.parametrize(
    ("strategy", "wanted"),
    [
        (noise_levels(4), lambda std: not std.any()),
        (noise_levels(4), lambda std: std.min() == 0 < std.max()),
        (noise_levels(4), lambda std: std.max() > 1e20),
        (noise_levels(4), lambda std: 0 < std.min() < 1e-20),
        (budgets(7), lambda budget: budget == 7),
        (budgets(7), lambda budget: budget > 10**8),
        (bases(), lambda basis: basis.degree == 3 and basis.index_set == "tensor"),
        (input_laws(), lambda law: 1.5 in law.values()),
    ],
)
def test_the_strategies_reach_the_awkward_cases(strategy, wanted):
    assert wanted(find(strategy, wanted, settings=SEARCH))
