"""The report as one HTML page that needs no other file, no network and no script."""

import base64
import io
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.util import find_spec

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import HLSWarning
from hlsframework._text import printable
from hlsframework.analysis import sobol, validation
from hlsframework.analysis.moments import ModelMoments
from hlsframework.contracts import FieldSpace
from hlsframework.models.named import NamedOutputs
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
_CURVE_CAPTION = (
    "The blue curves are at central values of the inputs. Each slice varies one input and holds "
    "the rest there. The residuals are those of the leading component."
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
        parts += _outputs(NamedOutputs(model))
    if (count := len(model.output_names)) > _MAX_OUTPUTS:
        parts.append(
            _element("p", f"The first {_MAX_OUTPUTS} of {count} outputs are shown.", "note")
        )
    if report.failures:
        shown = report.failures[:_MAX_FAILURES]
        parts.append(_element("h2", f"Failed runs: the first {len(shown)} of {report.failed:,}"))
        parts += [_element("p", str(failure), "note") for failure in shown]
    return "\n".join([*parts, "</body>", "</html>", ""])


def _outputs(outputs: NamedOutputs) -> Iterator[str]:
    if costly := _is_costly(outputs.model):
        yield _element("p", _COSTLY, "note")
    for number, name in enumerate(outputs.names[:_MAX_OUTPUTS]):
        yield _element("h2", name)
        if not outputs.readouts[number].count:
            yield _element("p", "Too few runs defined this output for a fit.", "note")
        elif costly:
            yield from _picture(View.of(outputs, number, costly=True))
        else:
            yield from _section(outputs.only([number]))


def _section(output: NamedOutputs) -> Iterator[str]:
    model, rows = output.model, []
    indices = sobol.sobol_indices(output, None, 0.95) if model.inputs.independent else None
    checked = validation.validate(output) if validation.is_quick(model) else None
    if (grid := output.readouts[0].grid) is None:
        moments = ModelMoments.of(output)
        rows.append(("Mean", _estimate(moments.mean(), *moments.mean_interval(0.95))))
        rows.append(("Variance", _estimate(moments.variance(), *moments.variance_interval(0.95))))
    else:
        rows.append(("Grid", f"{len(grid):,} places from {grid[0]:g} to {grid[-1]:g}"))
    if checked is not None:
        rows.append(("Cross-validation", validation.describe(checked, 0)))
    yield _table(rows)
    if indices is None:
        yield _element("p", "Dependent inputs have no Sobol indices.", "note")
    elif len(indices.names) > 1:
        header = ("Share of variance", "Alone (first-order Sobol)", "With interactions (total)")
        yield _table(sobol.table(indices, 0), header)
    yield from _picture(View.of(output, 0, indices=indices, validation=checked))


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
        yield _element("p", _CURVE_CAPTION if view.curve else _CAPTION, "note")


def _estimate(*estimate_and_ends: Floats) -> str:
    """With enough digits to tell the ends of the interval apart."""
    value, low, high = (each.item() for each in estimate_and_ends)
    ratio = abs(value) / (high - low) if low < high < np.inf else np.inf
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
