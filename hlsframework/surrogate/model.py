"""The fitted function."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs

from hlsframework._arrays import Floats, State
from hlsframework._errors import InputError
from hlsframework.analysis.decisions.inversion import Calibration
from hlsframework.analysis.decisions.optimum import Optimum
from hlsframework.analysis.levels import normal_reach
from hlsframework.analysis.moments import ModelMoments
from hlsframework.analysis.sobol import SobolIndices, sobol_indices
from hlsframework.analysis.validation import Validation, validate
from hlsframework.contracts import Inputs
from hlsframework.models.named import NamedOutputs
from hlsframework.models.record import Design, FittedModel, drop_lone_output
from hlsframework.models.report import Report
from hlsframework.present import export, model_file, page, plots
from hlsframework.present.plots import decisions
from hlsframework.surrogate import pickling
from hlsframework.surrogate.decisions import Decisions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False, repr=False, getstate_setstate=False)
class Surrogate(Decisions):
    """An estimate of E[y | x], with error bars. It is immutable, and can be pickled.

    Points `x` are rows, (k, inputs), or a mapping or data frame matched by name. Results have
    shape (k,), and with several outputs a further, last axis. A single point, given as one flat
    row or as a mapping of numbers, drops the first axis. Outside the inputs' support the fit is
    extrapolated, with an `HLSWarning`.

    ``model[name]`` is the surrogate of one output. On the last axis a curve takes a column for
    each place on its grid, side by side with any other outputs.

    Attributes
    ----------
    inputs : Inputs
        The input law. ``inputs.names`` gives the order of a point's columns.
    design : Design
        The distinct ``points``, with the ``counts`` and ``means`` of their runs.
    report : Report
        How good the fit is, and what would make it better. Print it.
    """

    _model: FittedModel

    @property
    def inputs(self) -> Inputs:
        return self._model.inputs

    @property
    def design(self) -> Design:
        return self._outputs.design

    @property
    def report(self) -> Report:
        return self._model.report

    def __repr__(self) -> str:
        return (
            f"<Surrogate of {list(self.output_names)} in {list(self.inputs.names)}: "
            f"{self._model.space.size:,} terms from {self.report.runs:,} runs>"
        )

    @property
    def output_names(self) -> tuple[str, ...]:
        """Those that the data or the oracle gave; else y, or y1, y2 and so on."""
        return self.report.output_names

    @property
    def column_names(self) -> tuple[str, ...]:
        """Along the last axis of a result: `output_names`, but ``name[place]`` for a curve."""
        return self._outputs.column_names

    @property
    def grid(self) -> Floats | None:
        """The places of a curve's values, if that is the only output."""
        first, *others = self._outputs.readouts
        return None if others else first.grid

    def __getitem__(self, name: str) -> "Surrogate":
        """The surrogate of that output alone, with its own report."""
        if not isinstance(name, str):
            raise InputError(
                f"An output is picked by its name, not by {name!r:.80}. Choose from: "
                f"{', '.join(self.output_names)}."
            )
        return Surrogate(self._outputs.only([self._outputs.number(name)]).model)

    __iter__ = None  # or Python would take `__getitem__` for that of a sequence

    @property
    def coefficients(self) -> Floats:
        """In the orthonormal basis: (terms,), or (terms, outputs). A blend is projected on it."""
        return drop_lone_output(self._outputs.coefficients)

    def __call__(self, x: Any) -> Floats:
        """The estimate of E[y | x], within any declared bounds, and those of a constraint."""
        points, single = self._points(x)
        return _shaped(self._outputs.value(points), single)

    def gradient(self, x: Any) -> Floats:
        """The derivatives along each input, (k, inputs) or (k, inputs, outputs).

        They are 0 along a constant input, and wherever the prediction is clipped to a bound.
        """
        points, single = self._points(x)
        return _shaped(self._outputs.gradient(points), single)

    def std(self, x: Any) -> Floats:
        """The standard error of the prediction: the fit's own error, not the simulator's noise."""
        points, single = self._points(x)
        return _shaped(self._outputs.std(points), single)

    def interval(self, x: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        """(low, high), which hold E[y | x] at each point with probability about `level`."""
        reach = normal_reach(level)
        points, single = self._points(x)
        margin = reach * self._outputs.std(points)
        low, high = self._outputs.interval(self._outputs.value(points), margin)
        return _shaped(low, single), _shaped(high, single)

    def noise_std(self, x: Any) -> Floats:
        """The standard deviation of one run of the simulator."""
        points, single = self._points(x)
        return _shaped(self._outputs.noise_std(points), single)

    def mean(self) -> Any:
        """The mean of E[y | x] under the input law: a float, or an array for several outputs."""
        return drop_lone_output(self._moments.mean())

    def mean_interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """(low, high) for `mean`."""
        low, high = self._moments.mean_interval(level)
        return drop_lone_output(low), drop_lone_output(high)

    def variance(self) -> Any:
        """The variance of E[y | x] under the input law, corrected for noise in the coefficients.

        It leaves out the simulator's own noise.
        """
        return drop_lone_output(self._moments.variance())

    def variance_interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """(low, high) for `variance`. The high end allows for what the basis misses."""
        low, high = self._moments.variance_interval(level)
        return drop_lone_output(low), drop_lone_output(high)

    def sobol(
        self,
        *,
        groups: Mapping[str, Sequence[str]] | Sequence[Sequence[str]] | None = None,
        level: float = 0.95,
    ) -> SobolIndices:
        """The share of `variance` due to each input, or to each of `groups` of input names.

        The inputs must be independent. The shares are exact for a polynomial fit, and found by
        quasi-Monte Carlo for a blend, a curve or another basis. A curve has one share for each
        input, and ``model[name].sobol().along`` has those at each place on its grid.
        """
        return sobol_indices(self._outputs, groups, level)

    def validate(self) -> Validation:
        """How well each point of the design is predicted by a fit that did not see it.

        The fit's own folds give this at no further cost: each was really held out. For plain
        least squares, each point is left out by formula instead.
        """
        return validate(self._outputs)

    def plot(
        self,
        kind: str | Optimum | Calibration = "summary",
        *,
        output: int | str = 0,
        at: Mapping[str, Any] | None = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """Draw one `output`, on a new matplotlib figure or on the one given.

        `kind` is ``"slices"``, ``"contour"``, ``"design"``, ``"noise"``, ``"residuals"``,
        ``"sobol"``, ``"error"``, ``"blend"``, for a curve also ``"curve"`` or ``"components"``,
        or ``"summary"`` for all that apply. Slices hold the other inputs at central values, which
        dotted lines mark, or at the numbers or labels in `at`. The contour shows the two leading
        inputs that `at` does not hold. In place of a name, give the result of `minimize`,
        `maximize` or `calibrate` to see that.
        """
        if isinstance(kind, Optimum):
            return decisions.optimum(self._model, kind, figure)
        if isinstance(kind, Calibration):
            return decisions.calibration(self._model, kind, figure)
        return plots.plot(self._outputs, kind, output=output, at=at, figure=figure)

    def to_html(self) -> str:
        """One self-contained page with the report, the statistics and the plots."""
        return page.report_page(self._model)

    def save(self, path: str | os.PathLike[str], *, runs: bool = True) -> None:
        """Write one file that `load` reads. An existing file is replaced whole or not at all.

        ``runs=False`` leaves out the sample of single runs, which `probability` needs.
        """
        model_file.save(self._model if runs else attrs.evolve(self._model, single_runs=None), path)

    def export(self, language: str, *, name: str = "predict") -> str:
        """Source text, ``"python"`` or ``"c"``, of a function `name` that needs no library.

        The fit must be polynomial, or a blend of the built-in families. For a categorical input,
        the Python function takes the label, and the C function its position.
        """
        return export.export(self._model, language, name)

    def __getstate__(self) -> State:
        return pickling.state_of(self._model)

    def __setstate__(self, state: State) -> None:
        object.__setattr__(self, "_model", pickling.model_of(state))

    @cached_property
    def _outputs(self) -> NamedOutputs:
        return NamedOutputs(self._model)

    @cached_property
    def _moments(self) -> ModelMoments:
        return ModelMoments.of(self._outputs)


def load(path: str | os.PathLike[str], *, field: Any = None) -> Surrogate:
    """Read a model that `Surrogate.save` wrote. No code in the file is run.

    A file holds no functions, so a model on a ``random-subspace`` or ``functions`` basis needs
    them again as `field`: the oracle, or the functions, that it was fitted with.
    """
    return Surrogate(model_file.read(path, field))


def _shaped(rows: Floats, single: bool) -> Any:
    return drop_lone_output(rows[0] if single else rows)
