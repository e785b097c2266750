"""Simulators with exact means, for examples, tests and benchmarks."""

from hlsframework.problems._analytic import ishigami, rare, synthetic
from hlsframework.problems._spread import spread, spread_payoff
from hlsframework.problems._varied import varied
from hlsframework.problems.problem import Problem

__all__ = ["Problem", "ishigami", "rare", "spread", "spread_payoff", "synthetic", "varied"]
