"""One BLAS thread for the engine's own work."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Rounding, and so the runs chosen, must not depend on the number of cores.

    It is also faster at these sizes, as numpy's and scipy's thread pools get in each other's way.
    """
    return _controller().limit(limits=1, user_api="blas")
