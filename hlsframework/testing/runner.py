"""Runs one promise on generated examples, and reports the smallest that breaks it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias
from unittest import SkipTest

import attrs
import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, given, reject, settings
from hypothesis import strategies as st
from hypothesis.errors import Flaky, Unsatisfiable

from hlsframework._errors import HLSWarning, InputError, PluginError
from hlsframework.contracts.registry import describe

Case: TypeAlias = dict[str, Any]
"""One example, by the names under which a failure shows it."""
Waiver: TypeAlias = tuple[str, bool]
"""An attribute, and the value with which a component declares that it does not make a promise."""

NEGLIGIBLE = 1e-5
"""An error that is allowed even where the truth is 0, as an iterative solver leaves one."""
_SHRINK_EFFORT = 4  # examples tried in making a failure smaller, for each of the promise's own


class ConformanceError(PluginError, AssertionError):
    """A component broke a promise of its kind."""


class Advisory(HLSWarning):
    """A component kept a promise, but fell short of what is best."""


class Breach(Exception):
    """How one example breaks a promise."""


class Shortfall(Exception):
    """How one example, which keeps a promise, falls short of what is best."""


class NotApplicable(Exception):
    """The promise says nothing about one example."""


class _SmallEnough(BaseException):
    """Ends the hunt. Hypothesis would take any `Exception` for one more failure to shrink."""


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise Breach(otherwise)


def advise(holds: Any, otherwise: str) -> None:
    """As `require`, for what an honest component may miss. It ends the example, so put it last."""
    if not holds:
        raise Shortfall(otherwise)


def require_close(actual: Any, expected: Any, tolerance: Any, what: str) -> None:
    """Every entry within `tolerance`; else name the one furthest beyond it."""
    shapes = np.shape(actual), np.shape(expected)
    require(shapes[0] == shapes[1], f"{what} has shape {shapes[0]}, not {shapes[1]}")
    actual, expected, tolerance = np.broadcast_arrays(actual, expected, tolerance)
    excess = np.nan_to_num(np.abs(actual - expected) - tolerance, nan=np.inf)
    if excess.size and excess.max() > 0:
        at = np.unravel_index(np.argmax(excess), excess.shape)
        raise Breach(
            f"entry {list(map(int, at))} of {what} is {actual[at]:.8g}, not {expected[at]:.8g} "
            f"to within {tolerance[at]:.2g}"
        )


@attrs.frozen(kw_only=True, eq=False)
class Subject:
    """A component under test, with the arguments of `checks`, and `fits` that its checks share."""

    kind: str
    component: Any
    inputs: Any
    basis: Any
    oracle: Any
    field: Any
    feasible: Callable[..., Any] | None
    fits: dict[str, Any] = attrs.Factory(dict)


@attrs.frozen(eq=False)
class Promise:
    """A `test` of one case; its name and docstring are the promise's."""

    test: Callable[[Subject, Case], None]
    cases: Callable[[Subject], st.SearchStrategy[Case]]
    waivers: tuple[Waiver, ...] = ()
    examples: int = 25


def declared(component: Any, waivers: tuple[Waiver, ...]) -> Waiver | None:
    """The first of `waivers` that the component has declared."""
    return next((w for w in waivers if getattr(component, w[0], None) == w[1]), None)


@attrs.frozen(eq=False, repr=False)
class Check:
    """One promise of one component. Call it to test the promise; it prints as its `name`.

    The call raises `ConformanceError` if the promise is broken, and ``unittest.SkipTest``, which
    pytest takes as a skip, if the component does not make it. A shortfall that an honest
    component may have is an advisory `HLSWarning`. The examples are the same each time.
    """

    _subject: Subject
    _rule: Promise
    _max_examples: int | None = None

    @property
    def name(self) -> str:
        return self._rule.test.__name__

    @property
    def promise(self) -> str:
        """What is promised, as a sentence."""
        return self._rule.test.__doc__ or self.name

    def __repr__(self) -> str:
        return self.name

    def __call__(self) -> None:
        __tracebackhide__ = True
        if waiver := declared(self._subject.component, self._rule.waivers):
            raise SkipTest("not promised, as {} = {}".format(*waiver))
        search = Search(self._subject, self._rule, patience=_SHRINK_EFFORT * self._rule.examples)
        search.run(self._max_examples or self._rule.examples)
        if search.failure:
            case, error = search.failure
            cause = None if isinstance(error, Breach) else error
            raise ConformanceError(self._account(case, error)) from cause
        if search.advice:
            message = f"The {self._title} passes {self.name}, but {search.advice}."
            warnings.warn(message, Advisory, stacklevel=2)
        if not search.passed and search.excuse:
            raise SkipTest(search.excuse)
        if not search.passed:
            raise ConformanceError(
                f"The {self._title} refused every example, so {self.name} was not checked: "
                f"{search.refusal}\nGive the check inputs and a basis that suit the component."
            )

    @property
    def _title(self) -> str:
        return describe(self._subject.kind, self._subject.component)

    def _account(self, case: Case, error: Exception) -> str:
        known = isinstance(error, Breach | PluginError)
        seen = str(error) if known else f"{type(error).__name__}: {error}"
        with np.printoptions(threshold=24, edgeitems=7, linewidth=200, floatmode="unique"):
            example = "".join(f"\n    {name} = {value!r}" for name, value in case.items())
        return (
            f"The {self._title} fails {self.name}.\nPromise: {self.promise}\n"
            f"Found: {seen}\nMinimal example:{example}"
        )


@attrs.define
class Search:
    """Hypothesis's hunt for a breach, which then tries up to `patience` smaller examples.

    It ends on the smallest, so that is the last `failure`.
    """

    subject: Subject
    rule: Promise
    patience: int
    passed: int = 0
    advice: str = ""
    excuse: str = ""
    refusal: str = "no usable example could be made."
    failure: tuple[Case, Exception] | None = None

    def run(self, max_examples: int) -> None:
        options = settings(
            max_examples=max_examples,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.generate, Phase.shrink],
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
            verbosity=Verbosity.quiet,
        )

        cases = self.rule.cases(self.subject)

        @options
        @given(st.data())
        def hunt(data: st.DataObject) -> None:
            try:
                self._try(data.draw(cases))
            except InputError as refusal:
                self.refusal = str(refusal)
                reject()
            finally:
                self.patience -= bool(self.failure)
                if self.patience < 0:
                    raise _SmallEnough

        with suppress(Breach, Flaky, Unsatisfiable, _SmallEnough):  # each has left its trace
            hunt()

    def _try(self, case: Case) -> None:
        try:
            self.rule.test(self.subject, case)
        except NotApplicable as excuse:
            self.excuse = str(excuse)
        except Shortfall as shortfall:
            self.advice = self.advice or str(shortfall)
            self.passed += 1
        except InputError:
            raise
        except Exception as error:
            self.failure = case, error
            raise Breach from None
        else:
            self.passed += 1
