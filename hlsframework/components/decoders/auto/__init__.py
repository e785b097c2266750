"""The ``auto`` decoder: Bayesian least squares that learns its prior and its terms."""
