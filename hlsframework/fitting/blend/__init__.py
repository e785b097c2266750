"""Blending model families by their held-out residuals."""
