"""The ``field`` oracle."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from hlsframework._arrays import Floats, whole_number
from hlsframework._errors import HLSError, InputError, suggest
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.batch import has_sobol_draws
from hlsframework.contracts.returned import of_batch
from hlsframework.inputs.scrambled import MAX_DIMENSION
from hlsframework.oracles import latent as latent_laws
from hlsframework.oracles.functions import as_function, signature_of
from hlsframework.oracles.options import (
    count_option,
    gradients_option,
    later_options,
    timeout_option,
)
from hlsframework.oracles.pairs import of_batch_pair

_DRAWS = ("sobol", "independent")


def _n_latent(value: object) -> int:
    return whole_number(value, "n_latent", minimum=1)


def _draws(value: object) -> str | None:
    if value is not None and value not in _DRAWS:
        raise InputError(f"draws={value!r} is not a way to draw z. {suggest(value, _DRAWS)}")
    return None if value is None else str(value)


@attrs.frozen
class FieldOracle:
    """A random field: a Python function of the inputs and of latent random variables.

    Holding the latent variables fixed gives a realisation, of which `RandomSubspace` is made.

    Parameters
    ----------
    g : callable or str
        ``g(x, z)`` takes points, (k, dimension), and latent variables, (k, n_latent), and works
        row by row, with no randomness of its own. It returns its outputs, which may be named, as
        the function of a `BatchOracle` does. A string is ``"module:function"`` or
        ``"file.py:function"``.
    n_latent : int
        How many latent variables there are, unless `latent` says.
    latent : optional
        Their law; standard normal by default. A scipy distribution of one variable is the law of
        each. A law of all together is a multivariate scipy distribution, anything that `fit`
        takes as inputs, or a function ``latent(k, rng)`` that returns k rows.
    draws : {"sobol", "independent"}, optional
        How z is drawn. Scrambled Sobol points need latent variables that are independent of each
        other. By default the method "auto" uses them for as long as they prove to help, and the
        published methods do not.
    gradients, batch_size, timeout, retries
        As for `BatchOracle`.
    """

    g: Callable[..., Any] = attrs.field(converter=as_function)
    n_latent: int = attrs.field(default=2, converter=_n_latent)
    latent: Any = attrs.field(default=None, converter=latent_laws.as_latent, kw_only=True)
    draws: str | None = attrs.field(default=None, converter=_draws, kw_only=True)
    gradients: bool | tuple[str, ...] = gradients_option()
    batch_size: int | None = count_option("batch_size", default=None, minimum=1)
    timeout: float | None = timeout_option()
    retries: int = count_option("retries", default=0, minimum=0)

    advice: ClassVar[str] = (
        "The field gets many points at once, as the rows of x, and a row of z for each, with "
        "n_latent columns."
    )

    __getattr__ = later_options(draws=None, gradients=False)

    def __attrs_post_init__(self) -> None:
        if signature := signature_of(self.g):
            try:
                signature.bind("x", "z")
            except TypeError:
                raise InputError(
                    f"The field takes {signature}, but is called as g(x, z). {self.advice}"
                ) from None
        try:
            columns = self.draw_latent(3, np.random.default_rng(0)).shape[1]
        except HLSError:
            raise
        except Exception as error:
            raise InputError(
                f"Cannot draw the latent variables: {type(error).__name__}: {error}. A function "
                "is called as latent(k, rng)."
            ) from error
        object.__setattr__(self, "n_latent", columns)
        if self.draws == "sobol" and not self.takes_sobol:
            raise InputError(
                f"draws='sobol' needs at most {MAX_DIMENSION:,} latent variables, each independent "
                "and with a law of its own. Give latent as one scipy distribution or a list of "
                "them, and build any dependence inside g; or leave draws out."
            )

    @property
    def takes_sobol(self) -> bool:
        """Whether its latent variables can be drawn from a Sobol sequence."""
        return latent_laws.has_quantiles(self.latent) and self.n_latent <= MAX_DIMENSION

    def draw_latent(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws of z, shape (count, n_latent)."""
        return latent_laws.draw(self.latent, self.n_latent, count, rng)

    def run(self, batch: Batch) -> ArrayLike | Outcome:
        if self.takes_sobol and has_sobol_draws(batch):
            z = latent_laws.from_unit(self.latent, batch.uniform(self.n_latent))
        else:
            z = self.draw_latent(len(batch), batch.rng)
        if self.gradients:
            return of_batch_pair(self.g(batch.points, z), self.gradients, batch)
        values = of_batch(self.g(batch.points, z), len(batch))
        return np.column_stack(values) if isinstance(values, tuple) else values
