"""What the cases of every outside suite share."""

import math
from statistics import median

import numpy as np

import mpizo

from .. import store

GAP_CEILING = 1e12  # an answer whose value overflows still has to enter a geometric mean


class Case:
    """A problem with its noise and its budget, which all agents share.

    A subclass gives `name`, `key` (what a stored answer depends on), `budget`, `x0`, `bounds`,
    `start_value`, `best_value`, `floor`, `peers`, `objective(seed, agent)` and `value(x)`, which is
    the true mean value with the standard error of our knowledge of it.
    """

    bounds = None
    minimiser = None  # set if it is known and unique
    seed_modes = (None,)  # the values of `seeds=` that make sense

    @property
    def d(self):
        return len(self.x0)

    @property
    def options(self):
        """Keywords for `mpizo.simulate` that belong to the problem."""
        return {"bounds": self.bounds}

    def simulate(self, seed, agents=1, seeds=None, **options):
        """Run mpizo. Each agent has the same objective, its own noise and a share of the budget."""
        objectives = [self.objective(seed, agent) for agent in range(agents)]
        options = {"graph": "ring", **self.options, **options} | ({"seeds": seeds} if seeds else {})
        budget = self.budget // agents
        result = mpizo.simulate(objectives, self.x0.copy(), budget=budget, seed=seed, **options)
        if (queries := max(f.queries for f in objectives)) > budget:
            raise RuntimeError(f"{queries} queries exceed the budget of {budget}")
        return result

    def gap(self, x):
        """(f(x) - f*) / (f(x0) - f*), and at least `floor`."""
        gap = (self.value(x)[0] - self.best_value) / (self.start_value - self.best_value)
        return float(np.clip(gap, self.floor, GAP_CEILING)) if math.isfinite(gap) else GAP_CEILING

    def _peer_key(self, peer, seed):
        return f"{self.key} {peer.release} {seed}"

    def run_peer(self, peer, seed):
        """Run the peer and judge its answer, unless that is stored."""
        self.gap(store.ensure(self._peer_key(peer, seed), lambda: peer.answer(self, seed)))

    def missing_peers(self):
        """The pairs of a peer and a seed whose answers are not stored."""
        runs = [(peer, seed) for peer in self.peers for seed in range(peer.seeds)]
        return [run for run in runs if store.load(self._peer_key(*run)) is None]

    def peer_gaps(self):
        """Each peer's median gap over its stored answers."""
        medians = {}
        for peer in self.peers:
            answers = [store.load(self._peer_key(peer, seed)) for seed in range(peer.seeds)]
            if gaps := [self.gap(x) for x in answers if x is not None]:
                medians[peer.name] = median(gaps)
        return medians

    def best_peer_gap(self):
        """The least of `peer_gaps`, or None if no answer is stored."""
        return min(self.peer_gaps().values(), default=None)
