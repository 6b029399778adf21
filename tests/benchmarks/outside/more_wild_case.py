"""A Moré-Wild problem with Gaussian noise and a budget."""

import zlib
from dataclasses import dataclass

import numpy as np

from .case import Case
from .more_wild import problems
from .peers import BOBYQA, CMA_PEERS

NOISES = ("additive", "relative")
NOISE_LEVEL = 0.01  # of f(x0) - f* if additive, of f(x) if relative
SMALL_BUDGET, LARGE_BUDGET = 100, 1000  # queries in all, in units of d + 1
# Relative noise vanishes where f* = 0. Without a floor, digits that nobody needs would decide.
GAP_FLOOR = 1e-8


class Noisy:
    def __init__(self, case, seed, agent):
        self.problem, self.relative, self.queries = case.problem, case.noise == "relative", 0
        self.rng = np.random.default_rng([zlib.crc32(case.name.encode()), seed, agent])
        self.spread = NOISE_LEVEL * (case.start_value - case.best_value)

    def __call__(self, x):
        self.queries += 1
        value, draw = self.problem(x), self.rng.standard_normal()
        return value * (1 + NOISE_LEVEL * draw) if self.relative else value + self.spread * draw


@dataclass(frozen=True)
class MoreWildCase(Case):
    title: str
    noise: str
    per_variable: int

    floor = GAP_FLOOR

    @property
    def problem(self):
        return problems()[self.title]

    @property
    def name(self):
        return f"{self.title}/{self.noise}/{self.per_variable}"

    @property
    def key(self):
        return f"{self.name} {NOISE_LEVEL} {self.start_value:.7g}"

    @property
    def budget(self):
        return self.per_variable * (self.d + 1)

    @property
    def x0(self):
        return self.problem.x0

    @property
    def start_value(self):
        return self.problem.start_value

    @property
    def best_value(self):
        return self.problem.best_value

    @property
    def minimiser(self):
        return self.problem.minimiser

    @property
    def peers(self):
        return (*CMA_PEERS, BOBYQA) if self.per_variable <= SMALL_BUDGET else CMA_PEERS

    def objective(self, seed, agent):
        return Noisy(self, seed, agent)

    def value(self, x):
        return self.problem(x), 0.0
