"""Pictures of an optimum and of a calibration."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hlsframework._arrays import Floats
from hlsframework.analysis.decisions.inversion import Calibration
from hlsframework.analysis.decisions.optimum import Optimum, remark
from hlsframework.inputs.marginals import Discrete, Marginal
from hlsframework.models.named import NamedOutputs
from hlsframework.models.record import FittedModel
from hlsframework.present.plots import _MAX_SLICES, _new_figure, _rows, panels
from hlsframework.present.plots.panels import _BLUE, _GREY, _MAX_DOTS, _ORANGE, _title
from hlsframework.present.plots.scales import is_logarithmic, on_scale, set_input
from hlsframework.present.plots.view import View
from hlsframework.tables.points import as_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PAIRED, _BINS = 6, 30


def optimum(model: FittedModel, best: Optimum, figure: "Figure | None") -> "Figure":
    """The slices through the best point, which is marked with its value and interval."""
    outputs = NamedOutputs(model)
    view = View.of(outputs, best.output, at=best.point)
    unit = outputs.readouts[outputs.number(best.output)].unit
    layout = _rows(sorted(view.leading[:_MAX_SLICES]), 4)
    figure = figure or _new_figure((max(6, 3 * len(layout[0])), 0.5 + 3 * len(layout)))
    figure.set_layout_engine("constrained")
    margins, axes = np.abs(np.array(best.interval) - best.value)[:, None] / unit, list[Any]()
    for number, axis in enumerate(axis for row in layout for axis in row):
        shared = axes[0] if axes else None
        axes.append(
            ax := figure.add_subplot(len(layout), len(layout[0]), number + 1, sharey=shared)
        )
        panels.along(ax, view, axis, labelled=number % len(layout[0]) == 0)
        ax.errorbar(view.anchor[axis], best.value / unit, margins, fmt="o", color=_ORANGE, zorder=5)
        ax.set_xlabel(ax.get_xlabel() + remark(best, model.inputs.names[axis]))
        _title(ax, "" if number else f"Best point: {best.value:.4g}")
    return _finished(figure, axes)


def calibration(model: FittedModel, found: Calibration, figure: "Figure | None") -> "Figure":
    """Each unknown input's posterior over its prior, and the draws of each pair.

    Of many inputs, those are shown whose spread the observations narrowed most.
    """
    inputs, rng = model.inputs, np.random.default_rng(0)
    draws, prior = as_points(found.draws, inputs)[0], inputs.sample(4096, rng)
    unknown = [inputs.names.index(name) for name in found.interval()]
    narrowing = draws.std(axis=0) / np.maximum(prior.std(axis=0), 1e-300)
    shown = sorted(sorted(unknown, key=lambda axis: narrowing[axis])[:_MAX_PAIRED])
    figure = figure or _new_figure((max(5, 2 * len(shown)), max(4, 2 * len(shown))))
    figure.set_layout_engine("constrained")
    grid = figure.subplots(len(shown), len(shown), sharex="col", squeeze=False)
    dots = {axis: _jittered(inputs.marginals[axis], draws[:_MAX_DOTS, axis], rng) for axis in shown}
    edges = {axis: _edges(inputs.marginals[axis], draws[:, axis], prior[:, axis]) for axis in shown}
    for (row, column), ax in np.ndenumerate(grid):
        across, up = shown[column], shown[row]
        if column > row:
            ax.remove()
        elif column == row:
            _histograms(ax, edges[up], draws[:, up], prior[:, up])
        else:
            ax.scatter(dots[across], dots[up], 4, _BLUE, alpha=0.3, linewidths=0, rasterized=True)
            set_input(ax, "y", inputs, up)
            ax.set(ylim=edges[up][[0, -1]], ylabel="" if column else ax.get_ylabel())
            ax.tick_params(labelleft=not column)
        if row == len(shown) - 1:
            set_input(ax, "x", inputs, across)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        frameon=False,
        loc="upper right" if len(shown) > 1 else "outside right upper",  # a lone panel fills it
    )
    _title(grid[0, 0], "Calibration" if found.explained else "No inputs explain this")
    return _finished(figure, grid[np.tril_indices(len(shown))].tolist())


def _histograms(ax: "Axes", edges: Any, draws: Floats, prior: Floats) -> None:
    posterior, before = (np.histogram(each, edges)[0] / len(each) for each in (draws, prior))
    ax.stairs(posterior, edges, fill=True, color=_BLUE, alpha=0.7, label="posterior")
    ax.stairs(before, edges, color=_GREY, label="prior")
    ax.set(yticks=[], xlim=edges[[0, -1]])
    ax.spines["left"].set_visible(False)


def _edges(marginal: Marginal, draws: Floats, prior: Floats) -> Floats:
    """Of bins over the draws, and as much of the prior as lies within their width of them."""
    if isinstance(marginal, Discrete) and len(atoms := marginal.atoms) <= _BINS:
        halves = np.diff(atoms) / 2
        return np.concatenate([atoms[:1] - halves[0], atoms[:-1] + halves, atoms[-1:] + halves[-1]])
    draws, prior = on_scale(marginal, draws), on_scale(marginal, prior)
    reach = np.ptp(draws) or np.ptp(prior)
    low = min(draws.min(), max(prior.min(), draws.min() - reach))
    high = max(draws.max(), min(prior.max(), draws.max() + reach))
    if marginal.integer:  # equally many whole numbers in each
        step = np.ceil((high - low + 1) / _BINS)
        return np.arange(low - 0.5, high + step, step)
    edges = np.linspace(low, high, _BINS + 1)
    return np.exp(edges) if is_logarithmic(marginal) else edges


def _jittered(marginal: Marginal, values: Floats, rng: np.random.Generator) -> Floats:
    gap = np.diff(marginal.atoms).min() if isinstance(marginal, Discrete) else 0
    return values + gap * rng.uniform(-0.3, 0.3, len(values))


def _finished(figure: "Figure", axes: list["Axes"]) -> "Figure":
    from hlsframework.present.plots import ticks  # which imports matplotlib

    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ticks.finish(ax)
    return figure
