"""Pictures of a surrogate. matplotlib is imported only when one is drawn."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from hlsframework._errors import HLSError, InputError, suggest
from hlsframework.models.named import NamedOutputs
from hlsframework.present.plots import curves, panels
from hlsframework.present.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = {
    "contour": panels.contour,
    "design": panels.design,
    "noise": panels.noise,
    "residuals": panels.residuals,
    "sobol": panels.sobol,
    "error": panels.error,
    "blend": panels.blend,
}
_KINDS = ("summary", "slices", *_PANELS, "curve", "components")
_MAX_SLICES = 8


def plot(
    outputs: NamedOutputs,
    kind: str,
    *,
    output: int | str,
    at: Mapping[str, Any] | None,
    figure: "Figure | None",
) -> "Figure":
    """See `Surrogate.plot`."""
    if kind not in _KINDS:
        raise InputError(f"There is no plot named {kind!r}. {suggest(kind, _KINDS)}")
    names = outputs.names
    if output not in names and output not in range(len(names)):
        raise InputError(
            f"There is no output {output!r}. Give a number below {len(names)}, or a name. "
            f"{suggest(output, names)}"
        )
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must map input names to values, not be {at!r}.")
    number = names.index(output) if isinstance(output, str) else int(output)
    return draw(View.of(outputs, number, at=at or {}), kind, figure)


def draw(view: View, kind: str, figure: "Figure | None" = None) -> "Figure":
    """Draw the panels of one `kind` of plot."""
    layout = _layout(view, kind) if view.curve is None else _curve_layout(view, kind)
    if figure is None:
        size = (12, 3 * len(layout)) if sum(map(len, layout)) > 1 else (6, 4)
        figure = _new_figure(size)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    shared, before = None, set(figure.axes)
    for strip, row in zip(figure.subfigures(len(layout), squeeze=False).flat, layout, strict=True):
        for column, item in enumerate(row, start=1):
            is_slice = not isinstance(item, str)
            ax = strip.add_subplot(1, len(row), column, sharey=shared if is_slice else None)
            ax.spines[["top", "right"]].set_visible(False)
            _draw_panel(ax, view, item, first=column == 1)
            shared = ax if is_slice else shared
    from hlsframework.present.plots import ticks

    for ax in figure.axes:
        if ax not in before:
            ticks.finish(ax)
    return figure


def _draw_panel(ax: "Axes", view: View, item: int | str, *, first: bool) -> None:
    if not isinstance(item, str):
        if view.curve is None:
            panels.along(ax, view, item, labelled=first)
        else:
            curves.along(ax, view, view.curve, item)
    elif view.curve is not None and item in curves.PANELS:
        curves.PANELS[item](ax, view, view.curve)
    else:
        _PANELS[item](ax, view)


def _curve_layout(view: View, kind: str) -> list[list[Any]]:
    if kind == "contour":
        raise InputError("A curve has no contour. Plot 'curve' or 'slices'.")
    if kind not in ("summary", "slices"):
        return [[kind]]
    slices = _rows(sorted(view.leading[:_MAX_SLICES]), 4)
    if kind == "slices":
        return slices
    middle = "sobol" if len(view.leading) > 1 and view.model.inputs.independent else "design"
    return [["curve", middle, "noise"], *slices, ["components", "residuals", "error"]]


def _layout(view: View, kind: str) -> list[list[Any]]:
    """Rows of panels: a number is the slice along that input, and a name is any other panel."""
    if kind == "contour" and len(view.plane) < 2:
        raise InputError(
            "A contour needs two inputs that vary and that `at` does not hold. Plot 'slices', or "
            "name fewer inputs in `at`."
        )
    if kind in ("curve", "components"):
        raise InputError(f"The plot {kind!r} is for a curve, and this output is one number.")
    if kind in _PANELS:
        return [[kind]]
    if view.costly:
        return [["design", "noise", "error"]]
    axes = sorted(view.leading[:_MAX_SLICES])
    if kind == "slices":
        return _rows(axes, 4)
    wanted = {
        "contour": len(view.plane) == 2,
        "sobol": len(axes) > 1 and view.model.inputs.independent,
        "blend": bool(view.shares),
    }
    others = [name for name in _PANELS if wanted.get(name, True)]
    if len(axes) <= 2:
        return _rows([*axes, *others], 3)
    return _rows(axes, 4) + _rows(others, 3)


def _rows(items: list[Any], most: int) -> list[list[Any]]:
    """`items` in as few rows as hold them, of nearly equal length."""
    count = -(-len(items) // most)
    ends = [-(-len(items) * row // count) for row in range(count + 1)]
    return [items[start:end] for start, end in pairwise(ends)]


def _new_figure(size: tuple[float, float]) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise HLSError(
            "Plots need matplotlib, which the 'plot' extra provides: pip install matplotlib"
        ) from None
    return Figure(figsize=size)
