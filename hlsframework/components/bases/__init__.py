"""The built-in bases."""

from typing import Any

from hlsframework.components.bases.functions import Functions
from hlsframework.components.bases.polynomial import Polynomial
from hlsframework.components.bases.random_subspace import RandomSubspace
from hlsframework.contracts import hookimpl

__all__: list[str] = ["Polynomial", "RandomSubspace"]


@hookimpl
def hls_bases() -> dict[str, Any]:
    return {"polynomial": Polynomial, "random-subspace": RandomSubspace, "functions": Functions}
