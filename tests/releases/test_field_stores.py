"""A field's half-finished store goes on with the draws of z that its release had planned."""

import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hlsframework as hls

HERE = Path(__file__).parent
problems = SimpleNamespace(**runpy.run_path(HERE / "problems.py"))
FIELDS = {
    1: hls.FieldOracle(problems.smooth_field, 1),
    2: hls.FieldOracle(problems.field_with_gradients, 1, gradients=True),
}
NEXT_RESULTS = {  # as each release gave them
    1: [3.2415581271110705, 2.2546987490434516, 1.305849053693962],
    2: [2.5921690944549516, 4.154897526823697, 1.1951873168699079],
}


@pytest.mark.parametrize("release", FIELDS)
def test_store_resumes_with_the_same_draws_and_is_extended_by_sobol_draws(release, tmp_path):
    field, store = FIELDS[release], shutil.copy(HERE / f"{release}/half-field.sqlite", tmp_path)
    options = {"budget": 4000, "store": store, "basis": hls.Polynomial(3), "noise": "constant"}
    with hls.Study(problems.INPUTS, oracle=field, **options) as study:
        results = field.run(study.ask())
        assert study.runs == 75
        assert getattr(results, "values", results)[:3] == pytest.approx(NEXT_RESULTS[release])
    model = hls.fit(field, problems.INPUTS, **options)
    x = model.inputs.sample(64, np.random.default_rng(0))
    assert np.mean((model(x) - x[:, 1] * np.exp(x[:, 0])) ** 2) < (2.5 * model.report.rmse) ** 2
    assert model.report.sobol_gain[0] > 1.5
    assert model.report.gradients == ((("a", "b"),) if release == 2 else ())
    assert not model.report.warnings
