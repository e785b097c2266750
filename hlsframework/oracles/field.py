"""The ``field`` oracle."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from hlsframework._arrays import Floats, whole_number
from hlsframework._errors import HLSError, InputError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.returned import of_batch
from hlsframework.oracles import latent as latent_laws
from hlsframework.oracles.functions import as_function, signature_of
from hlsframework.oracles.options import count_option, timeout_option


def _n_latent(value: object) -> int:
    return whole_number(value, "n_latent", minimum=1)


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
    batch_size, timeout, retries
        As for `BatchOracle`.
    """

    g: Callable[..., Any] = attrs.field(converter=as_function)
    n_latent: int = attrs.field(default=2, converter=_n_latent)
    latent: Any = attrs.field(default=None, converter=latent_laws.as_latent, kw_only=True)
    batch_size: int | None = count_option("batch_size", default=None, minimum=1)
    timeout: float | None = timeout_option()
    retries: int = count_option("retries", default=0, minimum=0)

    advice: ClassVar[str] = (
        "The field gets many points at once, as the rows of x, and a row of z for each, with "
        "n_latent columns."
    )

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

    def draw_latent(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws of z, shape (count, n_latent)."""
        return latent_laws.draw(self.latent, self.n_latent, count, rng)

    def run(self, batch: Batch) -> ArrayLike | Outcome:
        values = of_batch(self.g(batch.points, self.draw_latent(len(batch), batch.rng)), len(batch))
        return np.column_stack(values) if isinstance(values, tuple) else values
