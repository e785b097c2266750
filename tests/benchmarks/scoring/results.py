"""The cached records of one problem, over its seeds. What is not cached is NaN."""

import attrs
import numpy as np

from scoring.catalogue import MATERN, problem_named
from scoring.trials import Default, Peer, Timing, Tolerance

RELEASE_1_LABEL = "release-1"


def column(records, field):
    return np.array([record[field] for record in records if field in record], dtype=float)


def mean(values):
    return np.mean(values) if len(values) else np.nan


@attrs.frozen
class Results:
    name: str
    fits: list
    peers: dict
    release_1: list
    tolerances: list
    timings: list

    @classmethod
    def read(cls, label, name, group):
        def records(kind, method):
            found = (kind(method, name, seed).read() for seed in range(group.seeds))
            return [record for record in found if record is not None]

        return cls(
            name=name,
            fits=records(Default, label),
            peers={peer: found for peer in group.peers if (found := records(Peer, peer))},
            release_1=records(Default, RELEASE_1_LABEL),
            tolerances=records(Tolerance, label),
            timings=records(Timing, label),
        )

    @property
    def problem(self):
        return problem_named(self.name)

    def mean(self, field):
        return mean(column(self.fits, field))

    def over_ours(self, records, field):
        """The mean of `field` in `records`, over that in our fits."""
        return mean(column(records, field)) / self.mean(field)

    @property
    def best_peer(self):
        errors = {peer: mean(column(records, "error")) for peer, records in self.peers.items()}
        return min(errors, key=errors.get, default=None)

    @property
    def lead(self):
        """The best peer's error over ours."""
        return self.over_ours(self.peers.get(self.best_peer, []), "error")

    @property
    def matern(self):
        return self.peers.get(MATERN, [])

    @property
    def stated_over_true(self):
        """For each fit, ``report.rmse`` over the true root-mean-square error."""
        with np.errstate(divide="ignore"):  # a reference's noise can hide all of an error
            return column(self.fits, "rmse") / np.sqrt(np.maximum(column(self.fits, "error"), 0))

    @property
    def warned(self):
        return np.array([bool(fit["warnings"]) for fit in self.fits], dtype=bool)


def read_group(label, group):
    """The results of each problem for which something under `label` is cached."""
    every = (Results.read(label, name, group) for name in group.problems)
    return [each for each in every if each.fits or each.timings]
