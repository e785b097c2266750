"""The user's own functions, as a fitted model holds them."""

from collections.abc import Callable
from typing import Any

import attrs


@attrs.frozen
class Portable:
    """Holds a `value` so that plain pickle can copy it, be it a lambda or a closure."""

    value: Any

    def __reduce__(self) -> tuple[Callable[[bytes], "Portable"], tuple[bytes]]:
        import cloudpickle

        return _unpack, (cloudpickle.dumps(self.value),)


def _unpack(packed: bytes) -> Portable:
    import cloudpickle

    return Portable(cloudpickle.loads(packed))
