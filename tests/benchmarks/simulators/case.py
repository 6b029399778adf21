"""A simulator as a benchmark case, with its judge and its peers."""

import json
import math
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path

import numpy as np

from ..accuracy.peers import lra_cma, pycma, spsa
from ..outside.case import Case
from ..outside.peers import Peer
from .simulator import Sample, Simulator

KNOWN = Path(__file__).with_name("known.json")  # each simulator's best known point
QUERY_STREAM, JUDGE_STREAM, SEARCH_STREAM, KEY_STREAM = range(1, 5)
BOX = 10  # the width of the box in the peers' units


class Objective:
    """One agent's objective. Every query is a replication of its own."""

    def __init__(self, case, seed, agent):
        scenarios = case.simulator.scenarios
        self.cost, self.scenario = case.simulator.cost, scenarios[agent % len(scenarios)]
        self.bounds, self.queries = case.bounds, 0
        name = zlib.crc32(case.name.encode())
        self.rng = np.random.default_rng([QUERY_STREAM, name, seed, agent])

    def __call__(self, x):
        x = np.asarray(x, float).tolist()
        if not all(low <= v <= high for v, (low, high) in zip(x, self.bounds, strict=True)):
            raise ValueError("a query lies outside the bounds")
        self.queries += 1
        return float(self.cost(x, self.rng, (), self.scenario))


def boxed(minimise, case, seed):
    """Run a peer of the accuracy benchmark. A value costs it one query for each scenario."""
    objectives = [case.objective(seed, agent) for agent in range(len(case.simulator.scenarios))]
    scale = (case.upper - case.lower) / BOX

    def unscaled(z):
        return np.clip(case.x0 + scale * z, case.lower, case.upper)

    def f(z):
        if np.ndim(z) == 2:
            return np.array([f(row) for row in z])
        x = unscaled(z)
        return sum(objective(x) for objective in objectives) / len(objectives)

    lower, upper = (case.lower - case.x0) / scale, (case.upper - case.x0) / scale
    z = minimise(f, lower, upper, case.budget // len(objectives), seed)
    if (queries := sum(objective.queries for objective in objectives)) > case.budget:
        raise RuntimeError(f"{queries} queries exceed the budget of {case.budget}")
    return unscaled(z)


PEERS = (
    Peer("pycma", partial(boxed, pycma), "cma", seeds=9),
    Peer("LRA-CMA", partial(boxed, lra_cma), "cmaes", seeds=9),
    Peer("SPSA", partial(boxed, spsa), "noisyopt", seeds=9),
)


@lru_cache(maxsize=2)  # a sample holds tens of megabytes
def judge_sample(simulator):
    return Sample(simulator, JUDGE_STREAM, simulator.blocks)


@lru_cache(maxsize=4096)
def _judged(simulator, x):
    """The mean cost, one query's standard deviation within its scenario, and the sample size."""
    costs = judge_sample(simulator).costs(x)
    return float(costs.mean()), math.sqrt(costs.var(axis=1).mean()), costs.size


@dataclass(frozen=True)
class SimulatorCase(Case):
    """No case sets `minimiser`, because the best points are themselves found from samples."""

    simulator: Simulator

    peers = PEERS

    @property
    def name(self):
        return self.simulator.name

    @cached_property
    def key(self):
        """It holds a checksum of the box, the start and the costs of fixed replications."""
        rng, simulator = np.random.default_rng(KEY_STREAM), self.simulator
        points = [self.x0, *rng.uniform(self.lower, self.upper, (8, self.d))]
        costs = [
            simulator.cost(x.tolist(), rng, (64,), scenario).mean()
            for x in points
            for scenario in simulator.scenarios
        ]
        text = " ".join(f"{number:.7g}" for number in [*np.ravel(simulator.variables), *costs])
        return f"simulator {self.name} {self.budget} {zlib.crc32(text.encode()):08x}"

    @property
    def budget(self):
        return self.simulator.budget

    @property
    def floor(self):
        return self.simulator.floor

    @cached_property
    def lower(self):
        return np.array(self.simulator.variables, float)[:, 0]

    @cached_property
    def x0(self):
        return np.array(self.simulator.variables, float)[:, 1]

    @cached_property
    def upper(self):
        return np.array(self.simulator.variables, float)[:, 2]

    @property
    def bounds(self):
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    @property
    def best_point(self):
        return np.array(json.loads(KNOWN.read_text())[self.name])

    @cached_property
    def start_value(self):
        return self.value(self.x0)[0]

    @cached_property
    def best_value(self):
        return self.value(self.best_point)[0]

    @property
    def noise(self):
        """One query's standard deviation at the start, over f(x0) - f*."""
        return _judged(self.simulator, tuple(self.x0))[1] / (self.start_value - self.best_value)

    def objective(self, seed, agent):
        return Objective(self, seed, agent)

    def simulate(self, seed, agents=1, seeds=None, **options):
        """Run mpizo. The agents take the scenarios in turn, and must cover them evenly."""
        if agents % (count := len(self.simulator.scenarios)):
            raise ValueError(f"{self.name} needs a multiple of {count} agents, not {agents}")
        return super().simulate(seed, agents, seeds, **options)

    def value(self, x):
        mean, deviation, count = _judged(self.simulator, tuple(x))
        return mean, deviation / math.sqrt(count)
