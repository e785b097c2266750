"""The panels of a curve, against its grid. The `View` is that of its leading component."""

from typing import TYPE_CHECKING

import numpy as np

from hlsframework._arrays import Floats
from hlsframework.analysis.sobol import sobol_indices
from hlsframework.models.named import NamedOutputs
from hlsframework.present.plots.panels import _BLUE, _GREY, _input, _title
from hlsframework.present.plots.scales import label
from hlsframework.present.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OTHERS, _LEVELS, _MOST_LINES = 20, 5, 6


def curve(ax: "Axes", view: View, whole: NamedOutputs) -> None:
    """The fit and its band at the anchor, among the fits at some points of the design."""
    grid, point = _grid(ax, whole), view.anchor[None]
    ax.plot(grid, whole.value(view.points[:_OTHERS]).T, color=_GREY, alpha=0.25, linewidth=0.6)
    middle = whole.value(point)[0]
    band = whole.interval(middle, 1.96 * whole.std(point)[0])
    ax.fill_between(grid, *band, color=_BLUE, alpha=0.3, linewidth=0)
    ax.plot(grid, middle, color=_BLUE)
    ax.set_ylabel(label(whole.names[0]))
    _title(ax, "Fit and 95% band; others in grey")


def along(ax: "Axes", view: View, whole: NamedOutputs, axis: int) -> None:
    """The fit at a few values of one input, with the others held."""
    import matplotlib

    line, labels = view.line(axis), view.model.inputs.labels[axis]
    points = line[np.unique(np.linspace(0, len(line) - 1, _LEVELS).round().astype(int))]
    grid, colours = _grid(ax, whole), np.linspace(0, 0.85, len(points))
    lines = [
        ax.plot(grid, values, color=matplotlib.colormaps["viridis"](colour))[0]
        for values, colour in zip(whole.value(points), colours, strict=True)
    ]
    names = [label(str(labels[round(x)])) if labels else f"{x:.3g}" for x in points[:, axis]]
    ax.legend(lines, names, frameon=False, fontsize="small")
    _title(ax, f"By {_input(view, axis)}")


def components(ax: "Axes", view: View, whole: NamedOutputs) -> None:
    """The leading shapes, each times the spread of its component over the design."""
    readout, design = whole.readouts[0], whole.model.design
    spreads = design.means.reshape(len(design.points), -1).std(axis=0)
    shown = (readout.unit * spreads[:, None] * readout.shapes)[:_MOST_LINES]
    lines = ax.plot(_grid(ax, whole), shown.T)
    ax.legend(lines, map(str, range(1, len(lines) + 1)), frameon=False, fontsize="small", ncols=2)
    _title(ax, f"Shapes of {len(shown)} of {readout.count} components")


def noise(ax: "Axes", view: View, whole: NamedOutputs) -> None:
    ax.plot(_grid(ax, whole), whole.noise_std(view.anchor[None])[0], color=_BLUE)
    ax.set(ylabel="standard deviation", ylim=(0, None))
    _title(ax, "Noise of one run")


def sobol(ax: "Axes", view: View, whole: NamedOutputs) -> None:
    """The total indices of the leading inputs with their intervals, and the first-order dashed."""
    overall = view.indices or sobol_indices(whole, None, 0.95)
    found = overall.along
    assert found is not None
    grid, shown, lines = _grid(ax, whole), np.argsort(-overall.total)[:_MOST_LINES], []
    for axis in shown:
        lines += ax.plot(grid, found.total[axis])
        colour, (low, high) = lines[-1].get_color(), found.total_interval
        ax.fill_between(grid, low[axis], high[axis], color=colour, alpha=0.2, linewidth=0)
        ax.plot(grid, found.first[axis], "--", color=colour, linewidth=0.8)
    ax.legend(lines, [_input(view, axis) for axis in shown], frameon=False, fontsize="small")
    ax.set(ylabel="share of the variance", ylim=(0, 1))
    _title(ax, "Sensitivity: total, and alone (dashed)")


def _grid(ax: "Axes", whole: NamedOutputs) -> Floats:
    grid = whole.readouts[0].grid
    assert grid is not None
    ax.set(xlabel="grid", xlim=(grid[0], grid[-1]))
    return grid


PANELS = {"curve": curve, "components": components, "noise": noise, "sobol": sobol}
