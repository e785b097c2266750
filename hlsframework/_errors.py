"""The errors and the warning that a user can cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class HLSError(Exception):
    """Base of every error that a user can cause and mend."""


class InputError(HLSError, ValueError):
    """An argument, option or file that cannot be used as given."""


class BudgetError(InputError):
    """The budget cannot pay for what was asked."""


class PluginError(HLSError):
    """A component broke its contract, or a plugin could not be registered."""


class SimulatorError(HLSError):
    """The simulator cannot be run, or fails nearly every time."""


class HLSWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""


def suggest(name: object, valid: Iterable[str]) -> str:
    """The end of an error message: the valid name nearest to `name`, then all of them."""
    names = sorted(valid)
    nearest = get_close_matches(str(name).lower(), names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names) or '(none)'}."
