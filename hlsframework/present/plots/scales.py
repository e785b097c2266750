"""The axis of one input: linear, logarithmic, or labelled by category."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._text import printable, shortened
from hlsframework.contracts import Inputs
from hlsframework.inputs.marginals import Continuous, Discrete, Marginal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_RATIO = 4  # over a shorter range, a logarithmic axis looks linear and reads worse
_LETTERS_ACROSS, _LETTERS_UPRIGHT = 30, 18  # that a small panel has room for
_MOST_LINES, _MOST_VALUE_TICKS = 4, 8


def shown_range(marginal: Marginal) -> tuple[float, float]:
    """The support, less the outer 1% if it is unbounded."""
    if np.isfinite(marginal.support).all():
        return marginal.support
    low, high = marginal.quantile(np.array([0.01, 0.99]))
    return low, high


def is_logarithmic(marginal: Marginal) -> bool:
    if not isinstance(marginal, Continuous) or marginal.family not in ("lognormal", "loguniform"):
        return False
    low, high = shown_range(marginal)
    return marginal.parameters[-2] == 0 and high > _LEAST_RATIO * low  # at the location 0


def on_scale(marginal: Marginal, values: Floats) -> Floats:
    """`values` in the variable in which the input's axis is even."""
    return np.log(values) if is_logarithmic(marginal) else values


def set_input(ax: "Axes", side: str, inputs: Inputs, number: int) -> None:
    """Make `side`, ``"x"`` or ``"y"``, the axis of that input."""
    marginal, labels = inputs.marginals[number], inputs.labels[number]
    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_label_text(label(inputs.names[number]))
    if is_logarithmic(marginal):
        ax.set(**{f"{side}scale": "log"})
    elif labels:
        texts = [printable(str(each)) for each in labels]
        level = _level_labels(texts) if side == "x" else None
        shown = [_literal(text) for text in level or map(_abridged, texts)]
        axis.set_ticks(range(len(labels)), shown, fontsize="small")
        axis.set_tick_params(labelrotation=90 if side == "x" and not level else 0)
        ax.set(**{f"{side}lim": (-0.5, len(labels) - 0.5)})
    elif isinstance(marginal, Discrete) and len(marginal.atoms) <= _MOST_VALUE_TICKS:
        axis.set_ticks(marginal.atoms)


def label(name: str) -> str:
    """A user's name as a short label that matplotlib will not read as mathematics."""
    return _literal(shortened(name))


def _level_labels(texts: list[str]) -> list[str] | None:
    """The labels broken between words to stand side by side, if they can."""
    width = max(2, _LETTERS_ACROSS // len(texts))
    wrapped = [textwrap.wrap(text, width, break_long_words=False) for text in texts]
    fit = all(len(lines) <= _MOST_LINES and max(map(len, lines)) <= width for lines in wrapped)
    return ["\n".join(lines) for lines in wrapped] if fit else None


def _abridged(text: str) -> str:
    """Without its middle, since related labels often differ only at one end."""
    half = _LETTERS_UPRIGHT // 2
    return text if len(text) <= _LETTERS_UPRIGHT else f"{text[:half]}…{text[1 - half :]}"


def _literal(text: str) -> str:
    return text.replace("$", r"\$")
