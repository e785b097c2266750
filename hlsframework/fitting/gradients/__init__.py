"""Fitting the runs' gradients with their values: their check, and their joint noise."""
