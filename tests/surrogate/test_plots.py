"""Plots of a blend with a category, a log-scaled input and long names."""

import runpy
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
every_kind = runpy.run_path(Path(__file__).with_name("blends.py"))["every_kind"]
RATE, POLICY, LOAD = "arrival rate of customers in the morning peak", "policy", "load"
LABELS = ["last in, first out", r"$\bad$", "shortest remaining processing time"]


@pytest.fixture(scope="module")
def model():
    return every_kind({RATE: stats.lognorm(1), POLICY: LABELS, LOAD: (0, 1)})


def test_slices_have_log_axes_and_labels_and_pass_through_a_label(model):
    rate, policy, load = model.plot("slices", at={POLICY: LABELS[1], LOAD: 0.3}).axes
    assert [ax.get_xscale() for ax in (rate, policy, load)] == ["log", "linear", "linear"]
    x, heights = rate.lines[0].get_data()
    assert_allclose(x[[0, -1]], stats.lognorm(1).ppf([0.01, 0.99]), rtol=1e-6)  # in one piece
    assert_allclose(heights, model({RATE: x, POLICY: LABELS[1], LOAD: 0.3})[:, 0])
    texts = [label.get_text() for label in policy.get_xticklabels()]
    assert [text[:4] for text in texts] == ["last", r"\$\b", "shor"]


def test_a_contour_shows_the_two_inputs_that_are_not_held(model):
    ax, _ = model.plot("contour", at={RATE: 2.0}).axes
    assert (ax.get_xlabel().split("\n")[0], ax.get_ylabel()) == (POLICY, LOAD)
    heights = ax.collections[0].get_array()
    load = np.linspace(0, 1, len(heights))
    assert_allclose(heights[:, 2], model({RATE: 2.0, POLICY: LABELS[2], LOAD: load})[:, 0])
    ax, _ = model.plot("contour").axes
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", LOAD)
    with pytest.raises(hls.InputError, match="two inputs"):
        model.plot("contour", at={RATE: 2.0, LOAD: 0.5})


def test_an_unknown_label_is_refused_with_the_known_ones(model):
    with pytest.raises(hls.InputError, match="Its labels are 'last in"):
        model.plot("slices", at={POLICY: "first"})


def test_the_blend_is_shown_by_its_weights(model):
    (ax,) = model.plot("blend").axes
    shown = zip(ax.get_yticklabels(), ax.patches, strict=True)
    assert {name.get_text(): bar.get_width() for name, bar in shown} == model.report.blend[0]


def test_the_page_of_a_blend_needs_no_projection(model, monkeypatch):
    monkeypatch.setattr("hlsframework.models.record.projection", None)
    page = model.to_html()
    assert "70% polynomial" in page
    assert page.count("<img") == 2


def test_tick_labels_never_overlap():
    inputs = {
        "wide": (1_000_000.5, 1_900_000.5),
        "decades": stats.loguniform(1e-4, 1e-2),
        "zone": [f"zone number {number}" for number in range(40)],
        "cores": [1, 2, 4, 8, 512, 1024],
    }
    options = {"budget": 300, "method": "erm", "basis": hls.Polynomial(1), "rng": 0}
    fitted = hls.fit(lambda x, rng: x[:, 1] + rng.random(len(x)), inputs, **options)
    figure = fitted.plot("slices", figure=Figure(figsize=(6, 3)))
    FigureCanvasAgg(figure).draw()
    for ax in figure.axes:
        labels = [label for label in ax.get_xticklabels(which="both") if label.get_text()]
        boxes = [label.get_window_extent() for label in labels]
        boxes = [box for box in boxes if ax.bbox.x0 - 1 <= box.intervalx.mean() <= ax.bbox.x1 + 1]
        assert boxes
        assert not any(left.overlaps(right) for left, right in pairwise(boxes))
