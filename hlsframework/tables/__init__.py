"""Tables, data frames and arrays as named columns, and those as points of the inputs.

`table` reads a file and `saving` writes one. `points` matches columns to declared inputs; `roles`
and `run_inputs` work out what undeclared ones are.
"""
