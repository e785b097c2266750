import pytest

import hlsframework as hls
from hlsframework.problems import synthetic


@pytest.mark.parametrize(("degree", "seed"), [(3, 0), (3, 1), (4, 1)])
def test_normal_noise_that_vanishes_at_the_edges_is_not_taken_for_rare_runs(degree, seed):
    options = {"method": "hls-1", "basis": hls.Polynomial(degree), "rng": seed}
    model = hls.fit(synthetic.simulate, synthetic.inputs, budget=2000, **options)
    assert model.report.warnings == ()
