"""The records of one problem, over its seeds."""

import attrs
import numpy as np

from scoring.catalogue import MATERN, NETWORK, WIDE_MATERN, problem_named
from scoring.matching import MULTIPLES, runs_to_match
from scoring.trials import Default, Peer
from scoring.work import collect

PEER_NAMES = {MATERN: "Matern", WIDE_MATERN: "Wide Matern", NETWORK: "Network"}
GROWING_PEERS = (WIDE_MATERN, NETWORK)  # those that get larger budgets too


def column(records, field):
    return np.array([record[field] for record in records if field in record], dtype=float)


@attrs.frozen
class Results:
    """Our `fits`, one for each seed. `peers` holds theirs by multiple of our budget and by name."""

    name: str
    fits: list
    peers: dict = attrs.field(factory=dict)

    @property
    def problem(self):
        return problem_named(self.name)

    def mean(self, field):
        return column(self.fits, field).mean()

    def peer_mean(self, peer, field, multiple=1):
        return column(self.peers[multiple][peer], field).mean()

    def best_peer(self, multiple=1):
        return min(self.peers[multiple], key=lambda peer: self.peer_mean(peer, "error", multiple))

    def best_error(self, multiple=1):
        return self.peer_mean(self.best_peer(multiple), "error", multiple)

    @property
    def lead(self):
        """The best peer's error over ours, at equal budgets."""
        return self.best_error() / self.mean("error")

    @property
    def runs_to_match(self):
        return runs_to_match({k: self.best_error(k) for k in self.peers}, self.mean("error"))

    @property
    def stated_over_true(self):
        """For each fit, ``report.rmse`` over the true root-mean-square error."""
        with np.errstate(divide="ignore"):  # a reference's noise can hide all of an error
            return column(self.fits, "rmse") / np.sqrt(np.maximum(column(self.fits, "error"), 0))

    @property
    def warned(self):
        return np.array([bool(fit["warnings"]) for fit in self.fits], dtype=bool)


def fitted(names, seeds):
    """Our results on these problems."""
    records = iter(collect(Default(name, seed) for name in names for seed in range(seeds)))
    return [Results(name, [next(records) for _ in range(seeds)]) for name in names]


def add_peers(results, peers=tuple(PEER_NAMES), multiple=1):
    """Fit the peers with each seed that we had."""
    cases = [(each, peer, s) for each in results for peer in peers for s in range(len(each.fits))]
    trials = (Peer(r.name, s, multiple * r.problem.budget, method=peer) for r, peer, s in cases)
    for (each, peer, _), record in zip(cases, collect(trials), strict=True):
        each.peers.setdefault(multiple, {}).setdefault(peer, []).append(record)


def add_larger_budgets(results):
    """Give the peers more and more runs on each problem, until one matches our error."""
    for multiple in MULTIPLES[1:]:
        add_peers([r for r in results if np.isinf(r.runs_to_match)], GROWING_PEERS, multiple)
