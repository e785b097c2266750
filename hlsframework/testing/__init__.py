"""Conformance checks and hypothesis strategies, for the authors of components.

In pytest::

    @pytest.mark.parametrize("check", checks("allocator", "minimax"), ids=str)
    def test_conformance(check):
        check()
"""

from hlsframework.testing.runner import Check, ConformanceError
from hlsframework.testing.strategies import (
    DesignCase,
    bases,
    budgets,
    designs,
    input_laws,
    noise_levels,
)
from hlsframework.testing.suites import checks

__all__ = [
    "Check",
    "ConformanceError",
    "DesignCase",
    "bases",
    "budgets",
    "checks",
    "designs",
    "input_laws",
    "noise_levels",
]
