"""The ``hls`` command. It reads files, calls the library and prints."""

from typing import Any

import click

from hlsframework._errors import HLSError
from hlsframework.cli import models, plugins, studies


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (HLSError, OSError) as error:
            raise click.ClickException(str(error)) from None


main = _Group(
    "hls",
    commands=[*studies.COMMANDS, *models.COMMANDS, *plugins.COMMANDS],
    help="Fast, accurate surrogates of noisy simulators by hybrid least squares.",
)
click.version_option(package_name="hlsframework")(main)
