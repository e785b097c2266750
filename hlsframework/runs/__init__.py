"""The runs of a study: their plans, their statistics, and where they fail."""
