"""From a fit to a decision: the best inputs, the inputs behind an observation, and risk."""
