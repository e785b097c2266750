"""The built-in oracles: adapters round simulators."""

from typing import Any

from hlsframework.contracts import hookimpl
from hlsframework.oracles.batch import BatchOracle
from hlsframework.oracles.command import CommandOracle
from hlsframework.oracles.dakota import DakotaOracle
from hlsframework.oracles.field import FieldOracle
from hlsframework.oracles.run import RunOracle
from hlsframework.oracles.umbridge import UMBridgeOracle, umbridge_oracle

__all__ = [
    "BatchOracle",
    "CommandOracle",
    "DakotaOracle",
    "FieldOracle",
    "RunOracle",
    "UMBridgeOracle",
]


@hookimpl
def hls_oracles() -> dict[str, Any]:
    return {
        "batch": BatchOracle,
        "run": RunOracle,
        "field": FieldOracle,
        "command": CommandOracle,
        "dakota": DakotaOracle,
        "umbridge": umbridge_oracle,
    }
