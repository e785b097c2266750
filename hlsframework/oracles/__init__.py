"""The built-in oracles: adapters round simulators."""

from typing import Any

from hlsframework.oracles.batch import BatchOracle
from hlsframework.oracles.field import FieldOracle
from hlsframework.oracles.run import RunOracle
from hlsframework.contracts import hookimpl

__all__: list[str] = ["BatchOracle", "FieldOracle", "RunOracle"]


@hookimpl
def hls_oracles() -> dict[str, Any]:
    return {"batch": BatchOracle, "run": RunOracle, "field": FieldOracle}
