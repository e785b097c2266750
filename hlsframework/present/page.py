"""The report as one HTML page that needs no other file, no network and no script."""

import base64
import io
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.util import find_spec

import numpy as np

from hlsframework._errors import HLSWarning
from hlsframework._text import printable
from hlsframework.analysis import sobol, validation
from hlsframework.analysis.moments import ModelMoments
from hlsframework.contracts import FieldSpace
from hlsframework.models.record import FittedModel
from hlsframework.models.report import summary
from hlsframework.present.plots import draw
from hlsframework.present.plots.view import View

_MAX_OUTPUTS, _MAX_FAILURES = 12, 20
_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Surrogate report</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #d9dee4; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.5rem .15rem 0; }
th { font-weight: 600; min-width: 6rem; }
thead th { border-bottom: 1px solid #d9dee4; }
img { width: 100%; }
.warning { background: #fff6e0; border-left: 4px solid #d9822b; padding: .5rem .8rem; }
.note { color: #52606d; font-size: .9rem; }
</style>
</head>
<body>"""
_CAPTION = (
    "Each slice varies one input and holds the rest at their dotted lines. Its band is the 95% "
    "interval, and its dots are the runs, averaged in bins and moved onto the slice. Residuals "
    "should scatter evenly, with about 95% between the lines."
)
_COSTLY = (
    "Each prediction of this model runs the simulator, so statistics and slices are left out "
    "here. The model's mean(), variance(), sobol() and plot() give them."
)


def report_page(model: FittedModel) -> str:
    """The page's text. Without matplotlib it has everything but the plots."""
    report = model.report
    title = f"Surrogate of {_listed(model.output_names)} in {_listed(model.inputs.names)}"
    parts = [_HEAD, _element("h1", title)]
    parts += [_element("p", warning, "warning") for warning in report.warnings]
    rows = summary(report)
    if not all(output.shrunk for output in model.outputs):  # a prior makes it harmless
        rows.append(("Condition number", f"{report.condition:.3g}"))
    parts.append(_table(rows))
    with warnings.catch_warnings():  # each doubt about a statistic shows in its table
        warnings.simplefilter("ignore", HLSWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        parts += _costly_outputs(model) if _is_costly(model) else _outputs(model)
    if (count := len(model.output_names)) > _MAX_OUTPUTS:
        parts.append(
            _element("p", f"The first {_MAX_OUTPUTS} of {count} outputs are shown.", "note")
        )
    if report.failures:
        shown = report.failures[:_MAX_FAILURES]
        parts.append(_element("h2", f"Failed runs: the first {len(shown)} of {report.failed:,}"))
        parts += [_element("p", str(failure), "note") for failure in shown]
    return "\n".join([*parts, "</body>", "</html>", ""])


def _outputs(model: FittedModel) -> Iterator[str]:
    indices = sobol.sobol_indices(model, None, 0.95) if model.inputs.independent else None
    checked = validation.validate(model) if validation.is_quick(model) else None
    moments = ModelMoments.of(model)
    means = np.column_stack([moments.mean(), *moments.mean_interval(0.95)])
    variances = np.column_stack([moments.variance(), *moments.variance_interval(0.95)])
    for output, name in enumerate(model.output_names[:_MAX_OUTPUTS]):
        yield _element("h2", name)
        rows = [("Mean", _estimate(*means[output])), ("Variance", _estimate(*variances[output]))]
        if checked is not None:
            rows.append(("Cross-validation", validation.describe(checked, output)))
        yield _table(rows)
        if indices is None:
            yield _element("p", "Dependent inputs have no Sobol indices.", "note")
        elif len(indices.names) > 1:
            header = ("Share of variance", "Alone (first-order Sobol)", "With interactions (total)")
            yield _table(sobol.table(indices, output), header)
        yield from _picture(View(model, output, indices=indices, validation=checked))


def _costly_outputs(model: FittedModel) -> Iterator[str]:
    yield _element("p", _COSTLY, "note")
    for output, name in enumerate(model.output_names[:_MAX_OUTPUTS]):
        yield _element("h2", name)
        yield from _picture(View(model, output, costly=True))


def _is_costly(model: FittedModel) -> bool:
    """Whether predicting runs a simulator so slow that the statistics would take minutes."""
    if not isinstance(model.space, FieldSpace):
        return False
    for count in (1, 32, 1024):
        points = model.inputs.sample(count, np.random.default_rng(count))
        start = time.perf_counter()
        model.value(points)
        if time.perf_counter() - start > 0.5:
            return True
    return False


def _picture(view: View) -> Iterator[str]:
    if find_spec("matplotlib") is None:
        yield _element("p", "For plots, install matplotlib (the 'plot' extra).", "note")
        return
    import matplotlib

    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}):
        figure = draw(view, "summary")
        figure.savefig(picture, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    yield f'<img alt="Plots of the fit, its runs and its error" src="{source}">'
    if not view.costly:
        yield _element("p", _CAPTION, "note")


def _estimate(value: float, low: float, high: float) -> str:
    """With enough digits to tell the ends of the interval apart."""
    ratio = abs(value) / (high - low) if high > low else np.inf
    digits = int(np.clip(np.log10(max(ratio, 1)) + 3, 3, 12))
    return f"{value:.{digits}g} (95% interval {low:.{digits}g} to {high:.{digits}g})"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 6 else f"{', '.join(names[:5])}, ..., {names[-1]}"


def _element(tag: str, text: str, style: str = "") -> str:
    """All text enters the page here, and is escaped."""
    opening = f'{tag} class="{style}"' if style else tag
    return f"<{opening}>{escape(printable(text))}</{tag}>"


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    head = "".join(_element("th", cell) for cell in header)
    body = "\n".join(
        f"<tr>{_element('th', label)}{''.join(_element('td', cell) for cell in cells)}</tr>"
        for label, *cells in rows
    )
    return f"<table>{head and f'<thead><tr>{head}</tr></thead>'}<tbody>\n{body}\n</tbody></table>"
