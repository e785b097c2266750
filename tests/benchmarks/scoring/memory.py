"""The memory that predictions need."""

import tracemalloc


def working_megabytes(model, points):
    """The most memory that a prediction holds, beyond its result."""
    tracemalloc.start()
    result = model(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.nbytes) / 1e6
