"""``hls optimize`` and ``hls calibrate``."""

from pathlib import Path
from typing import Any

import click

from hlsframework._errors import InputError
from hlsframework._files import replacing
from hlsframework.cli.destinations import FILE, check_output
from hlsframework.cli.models import level_option, load_model, study_option, target_option
from hlsframework.cli.table_options import emit_table
from hlsframework.surrogate import Surrogate
from hlsframework.tables.saving import keeps_types

Pairs = tuple[tuple[str, str], ...]


class _Pair(click.ParamType):
    name = "NAME=VALUE"

    def convert(self, value: str, param: Any, ctx: Any) -> tuple[str, str]:
        name, equals, text = value.partition("=")
        if not (equals and name.strip() and text.strip()):
            self.fail(f"{value!r} is not NAME=VALUE.", param, ctx)
        return name.strip(), text.strip()


def _pairs(flag: str, help: str, **more: Any) -> Any:
    return click.option(flag, type=_Pair(), multiple=True, help=f"{help} Repeatable.", **more)


_fix_option = _pairs("--fix", "Hold an input at a value.")
_plot_option = click.option(
    "--plot", type=click.Path(dir_okay=False), help="Draw the result in this .png, .svg or .pdf."
)


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@click.option("--minimize", "least", is_flag=True, help="Seek the least mean.")
@click.option("--maximize", "greatest", is_flag=True, help="Seek the greatest mean.")
@target_option
@_fix_option
@_pairs("--at-least", "A low bound on an output's mean.")
@_pairs("--at-most", "A high bound on an output's mean.")
@level_option
@click.option("-o", "--output", type=FILE, help="Write the best point here, as a table.")
@_plot_option
@study_option
def optimize(
    model: str,
    least: bool,
    greatest: bool,
    target: str | None,
    fix: Pairs,
    at_least: Pairs,
    at_most: Pairs,
    level: float,
    output: str | None,
    plot: str | None,
    study: str | None,
) -> None:
    """Find the inputs at which an output's mean is least or greatest."""
    if least == greatest:
        raise click.UsageError("Give either --minimize or --maximize.")
    _check_destinations(output, plot, model, study)
    surrogate = load_model(model, study)
    low, high = _numbers(at_least, "--at-least"), _numbers(at_most, "--at-most")
    best = (surrogate.minimize if least else surrogate.maximize)(
        target,
        fixed=_fixed(surrogate, fix),
        subject_to={name: (low.get(name), high.get(name)) for name in low | high},
        level=level,
    )
    _deliver(surrogate, best, {name: [x] for name, x in best.point.items()}, output, plot)


@click.command()
@click.argument("model", type=click.Path(dir_okay=False))
@_pairs(
    "--observed", "An output's observed value; name it again for each further run.", required=True
)
@_pairs("--measurement-std", "The standard deviation of the error in observing an output.")
@_fix_option
@click.option("--draws", type=click.IntRange(1), default=2000, show_default=True, help="How many.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the draws.")
@click.option("-o", "--output", type=FILE, help="Write the draws here, as a table.")
@_plot_option
@study_option
def calibrate(
    model: str,
    observed: Pairs,
    measurement_std: Pairs,
    fix: Pairs,
    draws: int,
    seed: int,
    output: str | None,
    plot: str | None,
    study: str | None,
) -> None:
    """Find the inputs that explain observed outputs."""
    _check_destinations(output, plot, model, study)
    surrogate = load_model(model, study)
    values: dict[str, list[float]] = {}
    for name, text in observed:
        values.setdefault(name, []).append(_number(name, text, "--observed"))
    found = surrogate.calibrate(
        values,
        measurement_std=_numbers(measurement_std, "--measurement-std"),
        fixed=_fixed(surrogate, fix),
        n=draws,
        rng=seed,
    )
    _deliver(surrogate, found, {name: x.tolist() for name, x in found.draws.items()}, output, plot)


def _check_destinations(output: str | None, plot: str | None, *sources: str | None) -> None:
    check_output(output, *sources)
    keeps_types(output or "-")  # which refuses a format that cannot be written
    check_output(plot, *sources)
    if plot and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot draw {plot}. Give --plot a name that ends in .png, .svg or .pdf.")


def _deliver(
    model: Surrogate, result: Any, table: dict[str, Any], output: str | None, plot: str | None
) -> None:
    if output != "-":
        click.echo(result)
    if output:
        emit_table(output, list(table), map(list, zip(*table.values(), strict=True)))
    if plot:
        with replacing(plot) as draft:
            model.plot(result).savefig(draft, format=Path(plot).suffix[1:].lower(), dpi=150)


def _once(pairs: Pairs, flag: str) -> dict[str, str]:
    names = [name for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise click.UsageError(f"{flag} names {twice[0]!r} twice. Give it one value.")
    return dict(pairs)


def _number(name: str, text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise click.UsageError(
            f"{flag} gives {name!r} the value {text!r}. Give one number, such as 2.5."
        ) from None


def _numbers(pairs: Pairs, flag: str) -> dict[str, float]:
    return {name: _number(name, text, flag) for name, text in _once(pairs, flag).items()}


def _fixed(model: Surrogate, pairs: Pairs) -> dict[str, Any]:
    """A label stays text, and so does the value of an unknown input, which the model refuses."""
    numeric = [
        n for n, labels in zip(model.inputs.names, model.inputs.labels, strict=True) if not labels
    ]
    return {
        name: _number(name, text, "--fix") if name in numeric else text
        for name, text in _once(pairs, "--fix").items()
    }


COMMANDS: list[click.Command] = [optimize, calibrate]
