import base64
import sys
import time
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
NAMES = ["<script>alert(1)</script>", r"$\bad$ 温度", "\x1b[31m"]


def simulate(x, rng):
    return x[:, 0] + 2 * x[:, -1] + (1 + x[:, 0] ** 2) * rng.standard_normal(len(x))


def fit(simulate=simulate, inputs=None, **options):
    defaults = {"budget": 3000, "method": "hls-0", "basis": hls.Polynomial(2), "rng": 0}
    return hls.fit(simulate, inputs or {"a": (-1, 1), "b": (-1, 1)}, **defaults | options)


class Page(HTMLParser):
    def __init__(self, model):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(model.to_html())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def picture_text(self, number=0):
        data = self.links[number].removeprefix("data:image/svg+xml;base64,")
        return "".join(ElementTree.fromstring(base64.b64decode(data)).itertext())


@pytest.fixture(scope="module")
def model():
    return fit()


@pytest.fixture(scope="module")
def awkward():
    def failing(x, rng):
        return np.where(rng.random(len(x)) < 0.02, np.nan, simulate(x, rng))

    return fit(failing, dict.fromkeys(NAMES, (-1, 1)))


def test_the_report_is_short_and_its_advice_halves_the_error(model):
    text = str(model.report)
    assert len(text.splitlines()) <= 6
    assert "3,000 at" in text
    assert f"about {model.report.rmse:.3g}" in text
    assert "9,000 more runs" in text
    assert fit(budget=12_000).report.rmse == pytest.approx(model.report.rmse / 2, rel=0.1)


def test_the_report_says_when_more_runs_will_not_help():
    rough = fit(lambda x, rng: np.column_stack([simulate(x, rng), np.sin(9 * x[:, 0])]))
    first, second = str(rough.report).split("Error of y2")
    assert "more runs" in first
    assert "larger basis" in second


def test_the_report_names_a_failure_without_control_characters(awkward):
    text = str(awkward.report)
    assert f"{awkward.report.failed} failed" in text
    assert str(awkward.report.failures[0].seed) in text
    assert "\x1b" not in text + str(awkward.sobol())


def test_the_page_is_self_contained_and_names_stay_text(awkward):
    page = Page(awkward)
    assert "script" not in page.tags
    assert [link[:11] for link in page.links] == ["data:image/"]
    assert NAMES[0] in page.text
    assert NAMES[0] in page.picture_text()
    assert NAMES[1] in page.picture_text()
    assert f"{awkward.sobol().total[0]:.3f}" in page.text


def test_without_matplotlib_the_page_lacks_only_plots(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = Page(model)
    assert not page.links
    assert "Variance" in page.text
    with pytest.raises(hls.HLSError, match="pip install matplotlib"):
        model.plot()


@pytest.mark.parametrize(
    "arguments",
    [
        {"simulate": lambda x, rng: np.full(len(x), 7.0), "inputs": [(0, 1)]},
        {"inputs": [stats.bernoulli(0.3), 1.5, stats.lognorm(1)]},
        {"inputs": hls.Domain([(-1, 1)] * 2, lambda x: np.hypot(*x.T) > 0.5)},
        {"inputs": hls.JointInputs(stats.dirichlet([2, 3, 4]))},
    ],
    ids=["constant", "mixed laws", "ring", "simplex"],
)
def test_unusual_models_have_a_page(arguments):
    assert "Error against budget" in Page(fit(**arguments)).picture_text()


def test_the_page_does_not_run_a_slow_simulator_for_statistics():
    slow, rows = [], []

    def field(x, z):
        if slow:
            rows.append(len(x))
            time.sleep(0.6)
        return np.exp(0.3 * x[:, 0] * z[:, 0])

    model = fit(hls.FieldOracle(field, n_latent=1), [(0, 1)], basis=hls.RandomSubspace(3))
    slow.append(True)
    assert "Where the runs went" in Page(model).picture_text()
    assert 0 < sum(rows) <= 3


def test_a_slice_shows_the_model_through_the_given_point(model):
    left, _ = model.plot("slices", at={"b": 0.5}).axes
    a, heights = left.lines[0].get_data()
    assert_allclose(heights, model({"a": a, "b": 0.5}))
    places, data = left.lines[1].get_data()
    assert np.sqrt(np.mean((data - places - 1) ** 2)) < 0.25  # about 125 runs in a bin


def test_a_large_design_is_plotted_from_a_sample():
    (ax,) = fit(method="erm", budget=60_000).plot("design").axes
    assert len(ax.collections[0].get_offsets()) == 3000
    assert "sample" in ax.get_title("left")


def test_an_output_is_chosen_by_name():
    x = np.random.default_rng(0).random((40, 2))
    both = hls.fit_data(
        x, {"first": x[:, 0], "second": x[:, 1]}, basis=hls.Polynomial(1), decoder="plain"
    )
    (ax,) = both.plot("sobol", output="second").axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x2", "x1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "slice"}, "Did you mean 'slices'"),
        ({"output": 1}, "no output 1"),
        ({"at": {"c": 0}}, "no input named 'c'"),
        ({"at": {"a": 3}}, "support"),
    ],
)
def test_a_bad_plot_request_is_refused(model, arguments, message):
    with pytest.raises(hls.InputError, match=message):
        model.plot(**arguments)
