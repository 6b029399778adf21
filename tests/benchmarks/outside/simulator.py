"""A SimOpt problem with its default factors, as a cost of a point and a replication number."""

import math
import os
from importlib import import_module

import numpy as np

# The generator's Rust backend gives the same numbers, and jumps to any replication in microseconds.
os.environ.setdefault("MRG32K3A_BACKEND", "rust")

# Every problem whose only constraints are bounds, but ERM-EXAMPLE-1: its data are not in the wheel.
CONTINUOUS = {
    "AMBULANCE-1": "ambulance.AmbulanceMinAvgResponse",
    "CNTNEWS-1": "cntnv.CntNVMaxProfit",
    "DYNAMNEWS-1": "dynamnews.DynamNewsMaxProfit",
    "EXAMPLE-1": "example.ExampleProblem",
    "FIXEDSAN-1": "fixedsan.FixedSANLongestPath",
    "IRONORECONT-1": "ironore.IronOreMaxRevCnt",
    "MM1-1": "mm1queue.MM1MinMeanSojournTime",
    "PARAMESTI-1": "paramesti.ParamEstiMaxLogLik",
    "SAN-1": "san.SANLongestPath",
    "SSCONT-1": "sscont.SSContMinCost",
}
INTEGER = {
    "DUALSOURCING-1": "dualsourcing.DualSourcingMinCost",
    "EXAMPLE-2": "example.Example2Problem",
    "HOTEL-1": "hotel.HotelRevenue",
    "IRONORE-1": "ironore.IronOreMaxRev",
}
MIXED = {"IRONORE-1": [False, True, False, False]}  # three prices and a stock level

# Who draws from which stream of the generator. A run adds its seed to the first of its streams.
JUDGE_STREAM, SEARCH_STREAM, FIRST_PEER_STREAM, FIRST_MPIZO_STREAM = 0, 1, 3, 2**30


def generators(stream, substreams, replication=0):
    from mrg32k3a.mrg32k3a import MRG32k3a

    return [MRG32k3a(s_ss_sss_index=[stream, sub, replication]) for sub in substreams]


def new_problem(name):
    module, title = (CONTINUOUS | INTEGER)[name].split(".")
    problem = getattr(import_module(f"simopt.models.{module}"), title)()
    problem.gradient_available = False
    return problem


class Simulator:
    def __init__(self, name):
        self.name, self.problem = name, new_problem(name)
        self.x0 = np.array(self.problem.factors["initial_solution"], float)
        self.lower = np.array(self.problem.lower_bounds, float)
        self.upper = np.array(self.problem.upper_bounds, float)
        self.budget = self.problem.factors["budget"]
        self.integrality = MIXED.get(name, [name in INTEGER] * len(self.x0))

    def cost(self, x, stream, replication):
        """One replication, negated if SimOpt maximises it. NaN where the model's sums break."""
        problem, model = self.problem, self.problem.model
        x = tuple(round(v) if i else float(v) for v, i in zip(x, self.integrality, strict=True))
        rngs = generators(stream, range(model.n_rngs), int(replication))
        model.factors.update(problem.vector_to_factor_dict(x))
        model.before_replicate(rngs)
        problem.before_replicate(rngs)
        try:
            return -problem.minmax[0] * float(problem.replicate(x).objectives[0].value())
        except ArithmeticError:
            return math.nan

    def costs(self, x, stream, replications):
        with np.errstate(all="ignore"):
            return np.array([self.cost(x, stream, number) for number in replications])
