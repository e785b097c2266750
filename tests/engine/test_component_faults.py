"""A component that breaks its contract is named."""

from types import SimpleNamespace

import numpy as np
import pytest

import hlsframework as hls
from hlsframework.contracts import Fit, Projection, Sample

pytestmark = pytest.mark.usefixtures("scratch_folder")
METHOD_OF = {
    "basis": "build",
    "sampler": "sample",
    "allocator": "allocate",
    "decoder": "decode",
    "projector": "project",
}
LINE = np.linspace(0, 1, 8)[:, None]


def overwrite(context):
    context.points[:] = 0


FAULTS = [
    ("basis", lambda c: None, "not a Space"),
    ("basis", lambda c: SimpleNamespace(size=2, evaluate=lambda x: x), "values of shape"),
    ("sampler", lambda c: LINE, "not a Sample"),
    ("sampler", lambda c: Sample(LINE + 1, np.ones(8)), "outside the support"),
    ("sampler", lambda c: Sample(LINE, np.zeros(8)), "not positive"),
    ("sampler", lambda c: Sample(LINE, np.ones(7)), "weights of shape"),
    ("sampler", lambda c: Sample(LINE * np.nan, np.ones(8)), "NaN"),
    ("allocator", lambda c: c.minimum, r"spent \d+ of"),
    ("allocator", lambda c: c.minimum + 0.5, "not whole"),
    ("allocator", lambda c: c.budget * (np.arange(len(c.points)) == 0), "its minimum"),
    ("allocator", lambda c: 1 / 0, "raised ZeroDivisionError"),
    ("allocator", overwrite, "read-only"),
    ("decoder", lambda c: Fit(np.zeros(7)), "coefficients of shape"),
    ("decoder", lambda c: Fit(np.full(3, np.nan)), "NaN"),
    ("decoder", lambda c: Fit(np.zeros(3), covariance=np.eye(2)), "covariance of shape"),
    ("projector", lambda c: Projection(np.zeros(3), lower=1, upper=0), "lower bound above"),
]


@pytest.mark.parametrize(("kind", "work", "fault"), FAULTS)
def test_the_error_names_the_component_and_its_fault(kind, work, fault):
    broken = type("Broken", (), {METHOD_OF[kind]: staticmethod(work)})()
    options = {"basis": hls.Polynomial(2), "method": "hls-1", "rng": 0} | {kind: broken}
    with pytest.raises(hls.PluginError, match=f"The {kind} Broken .*{fault}"):
        hls.fit(lambda x, rng: rng.random(len(x)), [(0, 1)], budget=500, **options)
