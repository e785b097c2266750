"""The independent streams of random numbers that follow from a study's key."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The runs have stream 0. The numbers are fixed, as stores rely on them."""

    BASIS = 1
    SAMPLER = 2
    PROJECTOR = 3
    ALLOCATOR = 4
    FITTING = 5
    REPLICATES = 6


def stream(key: int, *path: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(key, spawn_key=path))
