"""One function for each panel, which draws a `View` on matplotlib axes."""

from typing import TYPE_CHECKING

import numpy as np

from hlsframework._arrays import Floats
from hlsframework.analysis.sobol import of_output, sobol_indices
from hlsframework.inputs.marginals import Discrete
from hlsframework.models.named import NamedOutputs
from hlsframework.present.plots.scales import is_logarithmic, on_scale, set_input
from hlsframework.present.plots.scales import label as _label
from hlsframework.present.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _ORANGE, _GREY = "#1f6fb2", "#e08a2e", "#52606d"
_MAX_DOTS, _MAX_STEMS, _MAX_BARS = 3000, 100, 10
_CONTOUR_STEPS = 49
_STYLES = ("-", "-", "--", "-.", ":")  # so that lines which coincide can all be seen


def along(ax: "Axes", view: View, axis: int, *, labelled: bool) -> None:
    """A slice with its band, and the data as residuals added to it."""
    line = view.line(axis)
    x, (low, high) = line[:, axis], view.band(line)
    marginal = view.model.inputs.marginals[axis]
    if isinstance(marginal, Discrete):
        ax.vlines(x, low, high, color=_BLUE, alpha=0.25, linewidth=8)
        ax.plot(x, view.predict(line), "_", color=_BLUE, markersize=12)
    else:
        # A gap in an irregular domain breaks the curve.
        steps = np.diff(on_scale(marginal, x), prepend=on_scale(marginal, x[:1]))
        gaps = np.flatnonzero(steps > 1.5 * np.median(steps))
        for piece in np.split(np.array([x, low, high, view.predict(line)]), gaps, axis=1):
            ax.fill_between(*piece[:3], color=_BLUE, alpha=0.25, linewidth=0)
            ax.plot(piece[0], piece[3], color=_BLUE)
    places, residuals, errors = view.binned(axis, x[0], x[-1])
    points = view.through_anchor(axis, places)
    if (kept := view.model.inputs.contains(points)).any():
        heights = view.predict(points[kept]) + residuals[kept]
        ax.errorbar(places[kept], heights, 1.96 * errors[kept], fmt=".", color=_GREY, lw=0.6, ms=4)
    if len(view.leading) > 1:
        ax.axvline(view.anchor[axis], color=_GREY, linestyle=":", linewidth=0.8)
    set_input(ax, "x", view.model.inputs, axis)
    if labelled:
        ax.set_ylabel(_label(view.model.output_names[view.output]))
        _title(ax, "Fit, 95% band and data")


def contour(ax: "Axes", view: View) -> None:
    """The fit over two inputs, with the others held. A discrete input is drawn in cells."""
    inputs, (x, y, heights) = view.model.inputs, view.surface(_CONTOUR_STEPS)
    known = heights[np.isfinite(heights)]
    if len(known) < 0.02 * heights.size:  # as on a simplex
        _say(ax, "the other inputs leave no room")
    elif np.ptp(known) <= 1e-12 * np.abs(known).max():
        _say(ax, f"the fit is {known[0]:.4g} throughout")
    else:
        cells = any(inputs.marginals[axis].discrete for axis in view.plane)
        drawn = (
            ax.pcolormesh(x, y, heights, rasterized=True)
            if cells
            else ax.contourf(x, y, heights, 12)
        )
        ax.figure.colorbar(drawn, ax=ax, label=_label(view.model.output_names[view.output]))
    for side, axis in zip("xy", view.plane, strict=True):
        set_input(ax, side, inputs, axis)
    if held := [axis for axis in view.leading if axis not in view.plane]:
        more = ", …" if len(held) > 1 else ""
        ax.set_xlabel(f"{ax.get_xlabel()}\nat {_held(view, held[0])}{more}")
    _title(ax, "Fit in two inputs")


def blend(ax: "Axes", view: View) -> None:
    """The weight of each family."""
    shares = view.shares or {"linear fit": 1.0}
    bars = ax.barh(range(len(shares)), list(shares.values()), 0.6, color=_BLUE)
    ax.bar_label(bars, [f"{share:.0%}" for share in shares.values()], padding=3)
    ax.set_yticks(range(len(shares)), map(_label, shares))
    ax.set_xticks([0, 0.5, 1])
    ax.set(xlabel="weight", xlim=(0, 1.25), ylim=(max(len(shares), 3) - 0.4, -0.6))
    _title(ax, "Families in the blend")


def design(ax: "Axes", view: View) -> None:
    """The points in the two leading inputs, each with an area in proportion to its runs."""
    points, counts = view.points[:_MAX_DOTS], view.model.design.counts[view.rows[:_MAX_DOTS]]
    if len(view.leading) == 1:
        (first,) = view.leading
        every = view.model.design
        x, group = np.unique(every.points[:, first], return_inverse=True)
        runs = np.bincount(group, every.counts)
        if len(x) <= _MAX_STEMS:
            ax.vlines(x, 0, runs, color=_BLUE, linewidth=1.2)
        else:
            logarithmic = is_logarithmic(view.model.inputs.marginals[first])
            edges = (np.geomspace if logarithmic else np.linspace)(x[0], x[-1], 41)
            ax.hist(x, edges.tolist(), weights=runs, color=_BLUE, rwidth=0.85)
        ax.set(ylabel="runs", ylim=(0, None))
    else:
        first, second = sorted(view.leading[:2])
        areas = np.maximum(counts * min(4000 / counts.sum(), 150 / counts.max()), 0.5)
        x, y = (_spread(view, axis, points[:, axis]) for axis in (first, second))
        ax.scatter(x, y, areas, color=_BLUE, alpha=0.55, linewidths=0, rasterized=True)
        set_input(ax, "y", view.model.inputs, second)
    set_input(ax, "x", view.model.inputs, first)
    _title(ax, "Where the runs went" + (_sampled(view) if len(view.leading) > 1 else ""))


def noise(ax: "Axes", view: View) -> None:
    """The noise level along each leading input's slice."""
    axes = view.leading[: len(_STYLES)]
    lines, top = [], 0.0
    for axis, style in zip(sorted(axes), _STYLES, strict=False):
        points = view.line(axis)
        x, level = points[:, axis], view.model.outputs[view.output].noise_std(points)
        marginal = view.model.inputs.marginals[axis]
        if len(axes) > 1:
            x = on_scale(marginal, x)
            x = (x - x[0]) / (np.ptp(x) or 1)
        lines += ax.plot(x, level, "o" if marginal.categorical else style, markersize=4)
        top = max(top, level.max())
    if len(axes) == 1:
        set_input(ax, "x", view.model.inputs, axes[0])
    else:
        ax.set_xticks([0, 1], ["low", "high"])
        ax.set_xlabel("each input's range")
        names = [_input(view, axis) for axis in sorted(axes)]
        ax.legend(lines, names, frameon=False, fontsize="small")
    ax.set(ylabel="standard deviation", ylim=(0, 1.15 * top or 1))
    _title(ax, "Noise of one run")


def residuals(ax: "Axes", view: View) -> None:
    """Standardised residuals against the prediction."""
    scores, left_out = view.scores()
    x, y = view.fitted[:_MAX_DOTS], scores[:_MAX_DOTS]
    area = np.clip(5000 / len(x), 4, 16)
    ax.scatter(x, y, area, color=_BLUE, alpha=0.55, linewidths=0, rasterized=True)
    for height in (-1.96, 1.96):
        ax.axhline(height, color=_GREY, linestyle="--", linewidth=0.8)
    if np.isnan(y).all():
        _say(ax, "too few points to leave one out")
    ax.set(xlabel="prediction", ylabel="standard deviations")
    _title(ax, ("Left-out residuals" if left_out else "Residuals") + _sampled(view))


def sobol(ax: "Axes", view: View) -> None:
    """First-order and total indices of the leading inputs, with their intervals."""
    indices = view.indices or sobol_indices(NamedOutputs(view.model), None, 0.95)
    first, total = of_output(indices, view.output)
    shown = np.argsort(-total[0], kind="stable")[:_MAX_BARS]
    _title(ax, "Sensitivity")
    ax.set_yticks(range(len(shown)), [_input(view, axis) for axis in shown])
    ax.set(xlabel="share of the variance", xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6))
    if np.isnan(total).any():
        _say(ax, "undefined: the fit does not vary")
        return
    bars = [(first, -0.19, _BLUE, "alone"), (total, 0.19, _ORANGE, "total")]
    for shares, offset, colour, label in bars:
        share, low, high = shares[:, shown]
        places, errors = np.arange(len(shown)) + offset, [share - low, high - share]
        ax.barh(places, share, 0.38, xerr=errors, color=colour, ecolor=_GREY, label=label)
    ax.legend(frameon=False, fontsize="small", loc="lower right")


def error(ax: "Axes", view: View) -> None:
    """The estimated error after each round, and its forecast for a larger budget."""
    report = view.model.report
    rmse, noisy, floor, further = np.column_stack(
        [report.rmse, report.noise_rmse, report.misfit_rmse, report.runs_to_halve]
    )[view.output]
    _title(ax, "Error against budget")
    ax.set(xlabel="runs", ylabel="root-mean-square error")
    if not 0 < rmse < np.inf:
        _say(ax, f"the estimated error is {rmse:g}")
        return
    rate = 1.0
    if 0 < further < np.inf:  # the rate at which the curve passes through the report's forecast
        rate = np.log(noisy**2 / (rmse**2 / 4 - floor**2)) / np.log1p(further / report.runs)
    history = [(runs, errors[view.output]) for runs, errors in report.history]
    ax.loglog(*np.transpose(history or [(report.runs, rmse)]), "o-", color=_BLUE, label="estimate")
    growth = np.geomspace(1, 10, 20)
    forecast = np.sqrt(floor**2 + noisy**2 * growth**-rate)
    ax.loglog(report.runs * growth, forecast, "--", color=_BLUE, label="forecast")
    if floor > rmse / 10:
        ax.axhline(
            floor,
            color=_ORANGE,
            linewidth=1,
            label="limit of this fit" if view.shares else "limit of this basis",
        )
    ax.set_ylim(min(ax.get_ylim()[0], rmse / 3.5), max(ax.get_ylim()[1], 1.15 * rmse))
    ax.legend(frameon=False, fontsize="small")


def _spread(view: View, axis: int, values: Floats) -> Floats:
    """The points of a category are spread across its place, so that all can be seen."""
    if not view.model.inputs.marginals[axis].categorical:
        return values
    return values + np.random.default_rng(axis).uniform(-0.3, 0.3, len(values))


def _held(view: View, axis: int) -> str:
    labels, value = view.model.inputs.labels[axis], view.anchor[axis]
    shown = _label(str(labels[round(value)])) if labels else f"{value:.3g}"
    return f"{_input(view, axis)} = {shown}"


def _title(ax: "Axes", text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold")


def _say(ax: "Axes", text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=_GREY)


def _sampled(view: View) -> str:
    return " (a sample)" if len(view.model.design.points) > _MAX_DOTS else ""


def _input(view: View, axis: int) -> str:
    return _label(view.model.inputs.names[axis])
