"""Tick labels that never overlap. Importing this module imports matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, LogLocator, NullFormatter

_LINE_HEIGHT, _GAP = 1.25, 0.4  # in units of the font's size


def finish(ax: Axes) -> None:
    """Call it once the axes are drawn on."""
    for axis in ax.xaxis, ax.yaxis:
        if isinstance(axis.get_major_formatter(), _Thinned):  # it is shared
            continue
        if axis.get_scale() == "log":
            _plain_log_ticks(axis)
        axis.set_major_formatter(_Thinned(axis.get_major_formatter()))


def _plain_log_ticks(axis: Any) -> None:
    """Plain numbers at powers of ten and, on a short axis, at some multiples of them."""
    low, high = axis.get_view_interval()
    if high < 300 * low:
        multiples = (1, 2, 5) if high > 12 * low else (1, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=multiples, numticks=20))
    axis.set_major_formatter(lambda x, _: f"{x:,.0f}" if 1 <= x < 1e7 else f"{x:g}")
    axis.set_minor_formatter(NullFormatter())


class _Thinned(Formatter):
    """The labels of `inner`, but for those that would run into the one before.

    It measures them whenever they are drawn, so it holds at any size of figure.
    """

    axis: Any

    def __init__(self, inner: Formatter) -> None:
        self.inner = inner

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.inner(x, pos)

    def get_offset(self) -> str:
        return self.inner.get_offset()

    def format_ticks(self, values: Any) -> list[str]:
        labels, shares = list(self.inner.format_ticks(values)), self._shares(values)
        seen = np.flatnonzero(np.abs(shares - 0.5) < 0.5 + 1e-6)
        places = shares[seen] * self._length()
        halves = self._extents([labels[tick] for tick in seen]) / 2
        taken = -np.inf
        for place, half, tick in sorted(zip(places, halves, seen, strict=True)):
            if place - half < taken:
                labels[tick] = ""
            else:
                taken = place + half
        return labels

    def _shares(self, values: Any) -> Any:
        """How far along the axis each value lies, from 0 to 1."""
        limits = self.axis.get_view_interval()
        start, end, *scaled = self.axis.get_transform().transform(np.array([*limits, *values]))
        return (np.array(scaled) - start) / (end - start)

    def _length(self) -> float:
        """In points, of the shortest axis that has these labels."""
        ax = self.axis.axes
        if self.axis is ax.xaxis:
            pixels = min(each.bbox.width for each in ax.get_shared_x_axes().get_siblings(ax))
        else:
            pixels = min(each.bbox.height for each in ax.get_shared_y_axes().get_siblings(ax))
        return float(72 * pixels / ax.figure.dpi)

    def _extents(self, labels: Sequence[str]) -> Any:
        """The room that each label needs along the axis, in points."""
        sample = self.axis.majorTicks[0].label1
        font, size = sample.get_fontproperties(), sample.get_fontsize()
        lines = [label.split("\n") for label in labels]
        if self.axis is not self.axis.axes.xaxis or sample.get_rotation():
            return _LINE_HEIGHT * size * np.array([len(each) for each in lines])
        measure = text_to_path.get_text_width_height_descent
        widths = [max(measure(line, font, False)[0] for line in each) for each in lines]
        return np.array(widths) + _GAP * size
