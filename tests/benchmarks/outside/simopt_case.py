"""A SimOpt problem at its own budget."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .case import Case
from .judge import GAP_FLOOR, Judge
from .peers import DASSO, RANDOM_SEARCH, SIMOPT_PEERS
from .simulator import FIRST_MPIZO_STREAM, Simulator

SEED_RANGE = 2**31  # mpizo's seeds are below this, so replications above it are free


class Replications:
    """One agent's objective. Without a seed, every query is a replication of its own."""

    def __init__(self, simulator, seed, agent):
        self.simulator, self.stream = simulator, FIRST_MPIZO_STREAM + seed
        self.first, self.queries = (agent + 1) * SEED_RANGE, 0

    def __call__(self, x, seed=None):
        if (x < self.simulator.lower).any() or (x > self.simulator.upper).any():
            raise ValueError("a query lies outside the bounds")
        self.queries += 1
        replication = self.first + self.queries if seed is None else seed
        return float(self.simulator.costs(x, self.stream, [replication])[0])


@dataclass(frozen=True)
class SimOptCase(Case):
    name: str

    floor = GAP_FLOOR
    seed_modes = (None, "common")

    def __reduce__(self):
        return SimOptCase, (self.name,)

    @cached_property
    def simulator(self):
        return Simulator(self.name)

    @cached_property
    def judge(self):
        return Judge(self.simulator)

    @property
    def key(self):
        return self.judge.key

    @property
    def budget(self):
        return self.simulator.budget

    @property
    def x0(self):
        return self.simulator.x0

    @property
    def bounds(self):
        pairs = np.column_stack([self.simulator.lower, self.simulator.upper]).tolist()
        return [tuple(end if math.isfinite(end) else None for end in pair) for pair in pairs]

    @property
    def options(self):
        integrality = self.simulator.integrality
        return super().options | ({"integrality": integrality} if any(integrality) else {})

    @property
    def start_value(self):
        return self.judge.start["value"]

    @property
    def best_value(self):
        return self.judge.best["value"]

    @property
    def minimiser(self):
        return self.judge.minimiser

    @property
    def peers(self):
        # DASSO needs a finite lattice, and did not finish the 56 variables of HOTEL-1.
        if self.name == "EXAMPLE-2":
            return (RANDOM_SEARCH, DASSO)
        return (RANDOM_SEARCH,) if any(self.simulator.integrality) else SIMOPT_PEERS

    def objective(self, seed, agent):
        return Replications(self.simulator, seed, agent)

    def value(self, x):
        return self.judge.value(x)
