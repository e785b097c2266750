"""A bounded sample of single runs, chosen by their numbers alone.

The numbers play a knockout tournament, in which a hash tosses a coin for each match. After L
rounds one run is left of each 2^L in a row, and each had the chance 2^-L. A study that grows plays
another round, so it never needs a run that it has dropped. Taking every 2^L-th run would not do:
such points of a Sobol sequence all lie in one corner.
"""

import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.inputs.scrambled import mixed

MAX_RUNS = 2**15  # which give a chance to about 0.003 overall
MAX_VALUES = 2**20  # 8 MiB


def kept_runs(n_runs: int, n_outputs: int) -> tuple[Ints, float]:
    """The increasing numbers of the runs to keep among `n_runs`, and each run's chance."""
    room = max(1, min(MAX_RUNS, MAX_VALUES // n_outputs))
    rounds = (max(n_runs - 1, 0) // room).bit_length()
    winners = np.arange(-(-n_runs >> rounds))
    for played in range(rounds, 0, -1):
        winners = 2 * winners + _coins(winners, played)
    return winners[winners < n_runs], 2.0**-rounds


class RunSample:
    """The `values` of the runs `ids`, which are NaN until they arrive, and if they fail."""

    def __init__(self) -> None:
        self.ids, self.values, self.chance = np.empty(0, dtype=np.int64), np.empty((0, 0)), 1.0
        self._planned = 0

    def add(self, ids: Ints, values: Floats, planned: int) -> None:
        """Take new results for increasing `ids`, at a cost that depends only on those kept."""
        self.resize(planned, values.shape[1])
        if len(ids):
            start, stop = self.ids.searchsorted([ids[0], ids[-1] + 1])
            places = ids.searchsorted(self.ids[start:stop])
            found = ids[places] == self.ids[start:stop]
            self.values[start:stop][found] = values[places[found]]

    def resize(self, planned: int, n_outputs: int) -> None:
        """Thin the sample to that of a study with `planned` runs."""
        if (planned, n_outputs) != (self._planned, self.values.shape[1]):
            earlier = self.ids, self.values
            self.ids, self.chance = kept_runs(planned, n_outputs)
            self.values, self._planned = np.full((len(self.ids), n_outputs), np.nan), planned
            if earlier[1].shape[1] == n_outputs:  # else only failures have come so far
                self.add(*earlier, planned)


def _coins(matches: Ints, played: int) -> Ints:
    """The top bit of a hash of a number that no other match has."""
    return (mixed(64 * matches + played) >> np.uint64(63)).astype(np.int64)
