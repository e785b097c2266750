"""How good a surrogate is, and what would make it better."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import read_only
from hlsframework._errors import HLSWarning
from hlsframework._text import aligned, counted, printable, shortened
from hlsframework.contracts.outcomes import default_names

_ENDINGS = {
    "budget": "the budget is spent",
    "tolerance": "the tolerance is met",
    "data": "all the given runs are used",
    "incomplete": "the study is not finished",
}


def _per_output(value: Any) -> Any:
    return read_only(value) if np.ndim(value) else float(value)


def output_names(given: Sequence[str], count: int) -> tuple[str, ...]:
    """Those `given`, if they are one for each output; else the `default_names`."""
    return tuple(given) if len(given) == len(set(given)) == count else default_names(count)


@attrs.frozen
class Failure:
    """A run that gave no result: its number, its inputs by name, its seed, and why."""

    run: int
    inputs: Mapping[str, float | int]
    seed: int
    message: str

    def __str__(self) -> str:
        where = ", ".join(f"{name}={value!r}" for name, value in self.inputs.items())
        return printable(f"run {self.run} ({where}; seed {self.seed}): {self.message}")


@attrs.frozen(kw_only=True, eq=False)
class Report:
    """The account of a fit. With several outputs, each error is an array with one entry for each.

    Attributes
    ----------
    method : str
    runs, failed : int
        The simulator runs made, and how many of them failed.
    failures : tuple of Failure
        The first 1,000 failed runs.
    evaluations : int
        Evaluations that built a random subspace, which the budget does not count.
    polynomial_rmse : tuple of (float, float)
        Beside a random subspace under "auto", for each output: the estimated error of polynomials
        on the same runs, and its extrapolation to as many runs as there were evaluations in all.
    sobol_gain : tuple of float
        For each output, how many independent runs each run was worth. Empty without Sobol draws.
    gradients : tuple of tuple of str
        For each output, the inputs whose derivatives were fitted. Empty if none were.
    n_points, n_terms : int
        For a blend, the terms are those of its projection on the polynomials.
    blend : tuple of dict
        For each output, the weight of each family by name. Empty where the fit is linear.
    defined : tuple of float
        For each output, the share of the successful runs that defined it. Empty if all did.
    curves : tuple of (int, int)
        For each output, its components and its values, or zeros if it is no curve. Empty if none
        is one.
    rmse : float
        The estimated root-mean-square error under the input law. For a curve, the mean is over
        its values too, and includes what the components leave out.
    noise_rmse, misfit_rmse : float
        The part that more runs would cut, and the part that the basis cannot represent. Their
        squares add up to that of `rmse`.
    runs_to_halve : float
        The further runs that would halve `rmse`, or infinity if more runs will not do it.
    condition : float
        The condition number of the weighted design matrix.
    violation : float
        The largest breach of a constraint that remains, as a fraction of the function's range.
    stop_reason : str
        ``"budget"``, ``"tolerance"``, ``"data"`` for existing runs, or ``"incomplete"``.
    history : tuple
        (runs, estimated error of each output) after each round that ended in a fit.
    warnings : tuple of str
    output_names : tuple of str
    """

    method: str
    runs: int
    failed: int = 0
    failures: tuple[Failure, ...] = attrs.field(default=(), repr=False)
    evaluations: int = 0
    polynomial_rmse: tuple[tuple[float, ...], ...] = ()
    sobol_gain: tuple[float, ...] = ()
    gradients: tuple[tuple[str, ...], ...] = ()
    n_points: int
    n_terms: int
    blend: tuple[Mapping[str, float], ...] = ()
    defined: tuple[float, ...] = ()
    curves: tuple[tuple[int, ...], ...] = ()
    rmse: Any = attrs.field(converter=_per_output)
    noise_rmse: Any = attrs.field(converter=_per_output)
    misfit_rmse: Any = attrs.field(converter=_per_output)
    runs_to_halve: Any = attrs.field(converter=_per_output)
    condition: float
    violation: float = 0.0
    stop_reason: str
    history: tuple[tuple[int, tuple[float, ...]], ...] = ()
    warnings: tuple[str, ...] = ()
    output_names: tuple[str, ...] = attrs.field(converter=tuple)

    @output_names.default
    def _numbered(self) -> tuple[str, ...]:
        return output_names((), np.size(self.rmse))

    def __str__(self) -> str:
        rows = summary(self)
        if self.failures:
            rows.append(("First failure", textwrap.shorten(str(self.failures[0]), 300)))
        rows += [("Warning", printable(warning)) for warning in self.warnings]
        return aligned(rows)


def about_output(name: str, warning: str) -> str:
    return f"Output {shortened(name)!r}: {warning}"


def of_outputs(report: Report, numbers: Sequence[int], units: Any = 1.0) -> Report:
    """The report on those outputs, in multiples of `units`, less the warnings about others."""

    def chosen(entries: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(entries[k] for k in numbers) if len(entries) else ()

    def errors(values: Any, units: Any = units) -> Any:
        own = np.atleast_1d(values)[list(numbers)] / units
        return own if len(own) > 1 else own[0]

    names = chosen(report.output_names)
    rivals = zip(
        chosen(report.polynomial_rmse), np.broadcast_to(units, len(names)).tolist(), strict=False
    )
    others = {about_output(name, "") for name in report.output_names}
    others -= {about_output(name, "") for name in names}
    return attrs.evolve(
        report,
        output_names=names,
        blend=chosen(report.blend),
        defined=chosen(report.defined),
        curves=chosen(report.curves),
        polynomial_rmse=tuple((now / unit, later / unit) for (now, later), unit in rivals),
        sobol_gain=chosen(report.sobol_gain),
        gradients=chosen(report.gradients),
        rmse=errors(report.rmse),
        noise_rmse=errors(report.noise_rmse),
        misfit_rmse=errors(report.misfit_rmse),
        runs_to_halve=errors(report.runs_to_halve, 1),
        history=tuple((n, tuple(np.atleast_1d(errors(e)).tolist())) for n, e in report.history),
        warnings=tuple(each for each in report.warnings if not each.startswith(tuple(others))),
    )


def warn_caller(report: Report) -> None:
    """Issue the report's warnings, at the line that called the function that calls this one."""
    for warning in report.warnings:
        warnings.warn(warning, HLSWarning, stacklevel=3)


def summary(report: Report) -> list[tuple[str, str]]:
    """The report in words, as (label, text), without its failures and warnings."""
    failed = f", of which {report.failed:,} failed" if report.failed else ""
    ending = _ENDINGS.get(report.stop_reason, report.stop_reason)
    blends = report.blend if any(report.blend) else ()
    fit = f"method {report.method!r}, {report.n_terms:,} terms"
    curves = report.curves or ((0, 0),) * len(report.output_names)
    if len(blends) == 1 and not any(curves[0]):
        fit = f"method {report.method!r}, {_made_of(blends[0])}"
    if report.evaluations:
        fit += f", built from {report.evaluations:,} evaluations outside the budget"
    rows = [
        ("Runs", f"{report.runs:,} at {report.n_points:,} points{failed}; {ending}"),
        *_savings(report),
        ("Fit", fit),
    ]
    if len(blends) > 1:
        rows += [
            (f"Fit of {shortened(name)}", _made_of(blend))
            for name, blend, curve in zip(report.output_names, blends, curves, strict=True)
            if not any(curve)
        ]
    errors = np.column_stack(
        [report.rmse, report.noise_rmse, report.misfit_rmse, report.runs_to_halve]
    )
    for k, (name, (rmse, noise, misfit, further)) in enumerate(
        zip(report.output_names, errors, strict=True)
    ):
        of = "" if len(errors) == 1 else f" of {shortened(name)}"
        if report.defined and (share := report.defined[k]) < 1:
            percent = f"{100 * share:.3g}" if share < 0.999 else "over 99.9"
            rows.append((f"Mean{of}", f"taken where it is defined: in {percent}% of the runs"))
        components, values = curves[k]
        if rmse == np.inf:
            rows.append((f"Error{of}", "unknown"))
        elif values:
            over = f"over {values:,} values, through {counted(components, 'component')}"
            halving = f"; to halve it, {_advice(further)}" if 0 < further < np.inf else ""
            rows.append((f"Error{of}", f"about {rmse:.3g} (root mean square {over}){halving}"))
        else:
            parts = f": {noise:.2g} from noise, {misfit:.2g} from what the basis misses"
            text = f"about {rmse:.3g} (root mean square){parts if misfit > rmse / 10 else ''}"
            rows += [(f"Error{of}", text)] + [("To halve it", _advice(further))] * bool(rmse > 0)
    rows += _cost(report)
    if report.violation > 0:
        rows.append(("Constraints", f"met to within {report.violation:.1g} of the fit's range"))
    return rows


def _savings(report: Report) -> list[tuple[str, str]]:
    rows = []
    if report.sobol_gain:
        gain = min((each for each in report.sobol_gain if each), default=1)
        worth = f"each worth about {float(f'{gain:.2g}'):,g} independent runs"
        rows.append(("Sobol draws", worth if gain > 1.05 else "no better than independent runs"))
    for name, inputs in zip(report.output_names, report.gradients, strict=False):
        of = f" of {shortened(name)}" if len(report.gradients) > 1 else ""
        listed = textwrap.shorten(printable(", ".join(inputs)), 200)
        rows += [(f"Gradients{of}", f"fitted with the values, by {listed}")] * bool(inputs)
    return rows


def _cost(report: Report) -> list[tuple[str, str]]:
    """Of a random subspace, beside the choice that needs no evaluations but the runs."""
    rows = [("Cost", f"{report.runs + report.evaluations:,} evaluations in all")]
    for name, (now, later) in zip(report.output_names, report.polynomial_rmse, strict=False):
        of = f" for {shortened(name)}" if len(report.polynomial_rmse) > 1 else ""
        text = f"error about {now:.2g} on these runs; {later:.2g} or less at the same cost"
        rows.append((f"Polynomials{of}", text))
    return rows if report.evaluations else []


def _made_of(blend: Mapping[str, float]) -> str:
    parts = ", ".join(f"{weight:.0%} {printable(name)}" for name, weight in blend.items())
    return f"a blend of {parts}" if blend else "the linear fit alone"


def _advice(further: float) -> str:
    if np.isfinite(further):
        return f"make about {float(f'{further:.2g}'):,.0f} more runs"
    return "use a larger basis or more distinct points; more runs at these points will not do it"
