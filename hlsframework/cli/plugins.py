"""``hls plugins`` and ``hls check``."""

import inspect
import tempfile
import textwrap
import tomllib
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import click

from hlsframework._errors import HLSWarning, InputError
from hlsframework.contracts import registry
from hlsframework.contracts.discovery import KINDS

_KIND = click.Choice(list(KINDS))


@click.command()
@click.argument("kind", type=_KIND, required=False)
def plugins(kind: str | None) -> None:
    """List the components, with their packages and options."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HLSWarning)  # they are printed below
        problems = registry.problems()
    for each in [kind] if kind else KINDS:
        click.secho(each, bold=True)
        for name, entry in sorted(registry.entries(each).items()):
            click.echo(f"  {name} ({entry.package})")
            for line in filter(None, [_summary(entry.factory), _options(entry.factory)]):
                click.echo(textwrap.indent(textwrap.fill(line, 94), " " * 6))
    for problem in problems:
        click.echo(f"{'Error' if problem.is_error else 'Warning'}: {problem.message}", err=True)
    if any(problem.is_error for problem in problems):
        raise SystemExit(1)


@click.command()
@click.argument("kind", type=_KIND)
@click.argument("name")
@click.option(
    "--option", "options", multiple=True, metavar="KEY=VALUE", help="An option of the component."
)
@click.option(
    "--input",
    "inputs",
    multiple=True,
    metavar="NAME=[LOW,HIGH]",
    help="Try it on these inputs, not on generated ones.",
)
@click.option("--basis", help="Try it with this basis, not with generated ones.")
@click.option("--examples", type=click.IntRange(min=1), help="Examples for each check.")
def check(
    kind: str,
    name: str,
    options: tuple[str, ...],
    inputs: tuple[str, ...],
    basis: str | None,
    examples: int | None,
) -> None:
    """Test that a component keeps the promises of its kind.

    Values are written as in a study file; one that is not valid TOML is taken as text.
    """
    try:
        from hypothesis.configuration import set_hypothesis_home_dir
    except ImportError:
        raise InputError("hls check needs hypothesis. Run: pip install hypothesis") from None
    with tempfile.TemporaryDirectory() as folder:
        set_hypothesis_home_dir(folder)  # or it leaves a cache in the working directory
        try:
            from hlsframework.testing import checks

            component = _pairs(options) | {"name": name}
            law = _pairs(inputs) or None
            suite = checks(kind, component, inputs=law, basis=basis, max_examples=examples)
            verdicts = [_run(each) for each in suite]
        finally:
            set_hypothesis_home_dir(None)
    counted = ["passed", "failed", "skipped"] + ["advisory"] * ("advisory" in verdicts)
    click.echo(", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in counted))
    if "failed" in verdicts:
        raise SystemExit(1)


def _run(check: Callable[[], None]) -> str:
    from unittest import SkipTest

    from hlsframework.testing.runner import Advisory

    verdict, detail = "passed", ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Advisory)
            check()
    except SkipTest as reason:
        verdict, detail = "skipped", f": {reason}"
    except Advisory as advice:
        verdict, detail = "advisory", "\n" + textwrap.indent(str(advice), " " * 9)
    except AssertionError as error:
        verdict, detail = "failed", "\n" + textwrap.indent(str(error), " " * 9)
    click.echo(f"{verdict:8} {check}{detail}")
    return verdict


def _pairs(given: tuple[str, ...]) -> dict[str, Any]:
    pairs = {}
    for pair in given:
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{pair!r} has no value. Write it as {pair}=VALUE.")
        try:
            pairs[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            pairs[key.strip()] = text
    return pairs


def _summary(factory: Callable[..., Any]) -> str:
    return " ".join((inspect.getdoc(factory) or "").partition("\n\n")[0].replace("``", "`").split())


def _options(factory: Callable[..., Any]) -> str:
    try:
        parameters = inspect.signature(factory).parameters.values()
    except (TypeError, ValueError):  # a compiled factory may not tell
        return ""
    shown = [
        f"{option.name}=..."
        if option.default is attrs.NOTHING
        else str(option.replace(annotation=option.empty))
        for option in parameters
    ]
    return f"options: {', '.join(shown)}" if shown else ""


COMMANDS: list[click.Command] = [plugins, check]
