"""A case: a family at one size, budget and noise.

To run one by hand:

    from tests.benchmarks.accuracy.suites import find

    case = find("skewed/d10/1000d/gaussian")
    result = case.simulate(seed=0)  # further keywords go to mpizo.simulate
    case.problem.error(result.x)
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import mpizo

from .noise import Noisy


@dataclass(frozen=True)
class Case:
    family: Callable
    noise: str
    agents: int
    d: int = 10
    per_variable: int = 1000

    @property
    def name(self):
        return f"{self.family.__name__}/d{self.d}/{self.per_variable}d/{self.noise}"

    @property
    def budget(self):
        return self.per_variable * self.d

    @cached_property
    def problem(self):
        """The same instance for every seed: seeds vary the noise and the optimiser."""
        rng = np.random.default_rng(zlib.crc32(self.family.__name__.encode()))
        return self.family(rng, self.d, self.agents)

    def __reduce__(self):
        # The problem holds closures, so a worker process builds its own.
        return Case, (self.family, self.noise, self.agents, self.d, self.per_variable)

    def objectives(self, seed):
        return [Noisy(self.problem, self.noise, seed, agent) for agent in range(self.agents)]

    def simulate(self, seed, **options):
        fs = self.objectives(seed)
        result = mpizo.simulate(
            fs,
            self.problem.x0.copy(),
            budget=self.budget,
            bounds=self.problem.bounds,
            seed=seed,
            vectorized=True,
            **{"graph": "ring", **options},
        )
        self.check_budget(max(f.queries for f in fs))
        return result

    def check_budget(self, queries):
        if queries > self.budget:
            raise RuntimeError(f"{queries} queries exceed the budget of {self.budget}")
