"""The ``hls`` command. It reads files, calls the library and prints."""

import signal
import sys
import warnings
from functools import partial
from typing import Any

try:
    import click

    from hlsframework._errors import HLSError, HLSWarning
    from hlsframework.cli import decisions, fit, models, plugins, studies
except KeyboardInterrupt:  # these take most of a short command's time
    raise SystemExit(128 + signal.SIGINT) from None


class _Group(click.Group):
    """Turns a user's mistake into a message and a failing exit, and a warning into one line."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")  # a name may not fit the console
        if (
            hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty()
        ):  # it is a table or a page
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", HLSWarning)
                warnings.showwarning = partial(_show_warning, warnings.showwarning, set())
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            raise SystemExit(128 + signal.SIGINT) from None
        except HLSError as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            named = f"{error.filename}: {error.strerror}." if error.filename else str(error)
            raise click.ClickException(named) from None
        except UnicodeEncodeError as error:
            raise click.ClickException(
                f"{error.object!a} cannot be written in this locale's encoding, {error.encoding}. "
                "Set PYTHONUTF8=1, or choose a UTF-8 locale."
            ) from None
        except MemoryError:
            raise click.ClickException("Out of memory. Use fewer rows, points or terms.") from None


def _show_warning(fallback: Any, shown: set[str], message: Any, category: type, *rest: Any) -> None:
    if not issubclass(category, HLSWarning):
        fallback(message, category, *rest)
    elif (text := str(message).replace("\n", " ")) not in shown:
        shown.add(text)
        click.echo(f"Warning: {text}", err=True)


main = _Group(
    "hls",
    commands=[*studies.COMMANDS, fit.fit, *models.COMMANDS, *decisions.COMMANDS, *plugins.COMMANDS],
    help="Fast, accurate surrogates of noisy simulators by hybrid least squares.",
    context_settings={"help_option_names": ["-h", "--help"]},
)
click.version_option(package_name="hlsframework")(main)
