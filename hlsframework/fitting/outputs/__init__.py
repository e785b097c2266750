"""From the runs of all the outputs to the scalars that are fitted one by one."""
