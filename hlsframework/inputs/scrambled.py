"""Many independent randomisations of the Sobol sequence at once.

Each is a nested scramble (Owen's): a coordinate's k-th binary digit is flipped or not by a random
function of the digits before it. With the digits reversed, adding a number, multiplying by an odd
one, and x ^= even * x all have that form, which is Laine and Karras's device. The number that is
added is uniform, so every point is exactly uniform, and the first 2^k of them stay a net.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints

LENGTH_BITS = 16
"""After 2^16 points a sequence starts again under a new scramble, which keeps its table small."""
MAX_DIMENSION = 21_201  # of scipy's direction numbers
_EVEN = (0x6A09E668, 0xBB67AE86, 0x3C6EF372)  # any with well-mixed digits would do


def scrambled_sobol(key: int, sequences: Ints, positions: Ints, dimension: int) -> Floats:
    """Row i is point ``positions[i]`` of the randomisation named by `key` and ``sequences[i]``."""
    names = sequences * 2**LENGTH_BITS + (positions >> LENGTH_BITS)
    positions = positions & (2**LENGTH_BITS - 1)
    starts = np.flatnonzero(np.diff(names, prepend=names[:1] - 1))
    seeds = mixed(mixed(names[starts] ^ key)[:, None] + np.arange(dimension, dtype=np.uint64))
    lengths = np.diff(starts, append=len(names))
    digits = _table(dimension, int(positions.max(initial=0)).bit_length())[positions]
    digits += np.repeat(seeds.astype(np.uint32), lengths, axis=0)
    digits ^= digits * np.uint32(_EVEN[0])
    digits *= np.repeat((seeds >> np.uint64(32) | np.uint64(1)).astype(np.uint32), lengths, axis=0)
    for even in _EVEN[1:]:
        digits ^= digits * np.uint32(even)
    return (_reversed(digits) + 0.5) / 2**32


def mixed(numbers: Any) -> Any:
    """SplitMix64's mixing function, of an array of 64-bit numbers."""
    z = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@lru_cache(maxsize=LENGTH_BITS + 1)
def _table(dimension: int, bits: int) -> Any:
    """The first 2^bits points, with the digits of each coordinate reversed."""
    points = scipy.stats.qmc.Sobol(dimension, scramble=False).random_base2(bits)
    return _reversed((points * 2**32).astype(np.uint32))


def _reversed(digits: Any) -> Any:
    digits = digits.byteswap()
    for shift, mask in ((4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        digits = (digits >> shift & mask) | (digits & mask) << shift
    return digits
