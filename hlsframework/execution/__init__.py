"""Runs the simulator, and keeps the results."""
