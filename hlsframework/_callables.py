"""The user's own functions and laws, copied so that they arrive as they left."""

import copyreg
import pickle
import sys
from collections.abc import Callable
from typing import Any

import attrs


def protect_scipy_laws() -> None:
    """Make `copy`, `pickle` and cloudpickle keep a ``scipy.stats.Normal``'s parameters.

    They rebuild an object with ``cls.__new__(cls)``, which for that class gives a
    ``StandardNormal``, also inside a mixture or a truncated law (scipy 1.15 to 1.18 at least).
    The reducer that is registered here goes round ``__new__``, and its pickles need no
    hlsframework. Call this before anything of the user's is copied. It imports nothing: if
    scipy.stats is not loaded, no such law exists.
    """
    normal = getattr(sys.modules.get("scipy.stats"), "Normal", None)
    kinds = [normal] if normal else []
    for kind in kinds:
        kinds += kind.__subclasses__()
        if kind not in copyreg.dispatch_table:
            copyreg.pickle(kind, _without_new)


def _without_new(law: Any) -> Any:
    return object.__new__, (type(law),), law.__getstate__()


def dumps(value: Any) -> bytes:
    """A pickle of `value`, be it a lambda, a closure or a scipy law."""
    import cloudpickle

    protect_scipy_laws()
    return cloudpickle.dumps(value)


def loads(packed: bytes) -> Any:
    """What `dumps` was given, safe to be copied again in this process."""
    value = pickle.loads(packed)
    protect_scipy_laws()
    return value


@attrs.frozen
class Portable:
    """Holds a `value` so that plain pickle and `copy` can copy it, as `dumps` does."""

    value: Any

    def __reduce__(self) -> tuple[Callable[[bytes], "Portable"], tuple[bytes]]:
        return _unpack, (dumps(self.value),)


def _unpack(packed: bytes) -> Portable:
    return Portable(loads(packed))
