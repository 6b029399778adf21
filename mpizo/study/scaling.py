"""How the error changes with the network and with the number of variables."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mpizo.methods.base import Method
from mpizo.methods.paper import Kernel, KernelTwoPoint, TwoPoint
from mpizo.study.borderline import ALPHA, LIPSCHITZ, SIGMA, Borderline
from mpizo.study.design import Case, Measure, Point, Study

_DIM = 16
_SHARED, _OWN = "the agents' mean", "an agent's own"
_BY_MIXING = Measure("error", "1 / (1 - rho)", {_SHARED: 1, _OWN: 1})
_DISCREPANCY = Measure("discrepancy", "rho / (1 - rho)", {"last half": 2})
_BY_AGENTS = Measure("error", "agents", {"complete": 0, "ring": None})

# Each method with its problem's beta, and the exponent of d in its bound.
_METHODS: dict[str, tuple[Method, float, float]] = {
    "kernel, beta = 2": (Kernel(ALPHA, 2), 2, 2 - 1 / 2),
    "kernel, beta = 3": (Kernel(ALPHA, 3), 3, 2 - 1 / 3),
    "two-point": (TwoPoint(ALPHA, LIPSCHITZ, SIGMA), 2, 1),
    "kernel two-point": (KernelTwoPoint(ALPHA, 2), 2, 2),
}
_BY_DIM = Measure("error", "variables", {name: row[2] for name, row in _METHODS.items()})


def _budget(quick: bool) -> int:
    return 2 * _DIM * (10 if quick else 1000)


def _network(quick: bool) -> Iterator[Case]:
    for graph in ("complete", "exponential", "grid", "ring", "path"):
        yield Case(_budget(quick), partial(_on_graph, graph, _budget(quick)))


def _on_graph(graph: str, budget: int, seed: int) -> Iterator[Point]:
    problem = Borderline(2, _DIM, agents=16, slope=1, bend=-1)
    result = problem.solve(Kernel(ALPHA), budget, seed, graph=graph)
    mixing = round(1 / (1 - result.rho), 6)
    yield Point(_BY_MIXING, _SHARED, mixing, problem.gap(result.x))
    yield Point(_BY_MIXING, _OWN, mixing, float(problem.value(result.x_local).mean()))
    if mixing > 1:
        late = result.history["discrepancy"][result.history["queries"] > budget / 2]
        yield Point(_DISCREPANCY, "last half", mixing - 1, float(np.mean(late)))


def _agents(quick: bool) -> Iterator[Case]:
    for graph in _BY_AGENTS.claims:
        for agents in (1, 4) if quick else (1, 2, 4, 8, 16, 32):
            yield Case(_budget(quick), partial(_with_agents, graph, agents, _budget(quick)))


def _with_agents(graph: str, agents: int, budget: int, seed: int) -> Iterator[Point]:
    problem = Borderline(2, _DIM, agents, slope=1, bend=-1)
    result = problem.solve(Kernel(ALPHA), budget, seed, graph=graph)
    yield Point(_BY_AGENTS, graph, agents, problem.gap(result.x))


def _dimension(quick: bool) -> Iterator[Case]:
    budget = 64 if quick else 6400
    for name in _METHODS:
        for dim in (2, 8) if quick else (2, 4, 8, 16, 32):
            yield Case(budget, partial(_with_variables, name, dim, budget))


def _with_variables(name: str, dim: int, budget: int, seed: int) -> Iterator[Point]:
    method, beta, _ = _METHODS[name]
    problem = Borderline(beta, dim)
    yield Point(_BY_DIM, name, dim, problem.gap(problem.solve(method, budget, seed).x))


STUDIES = (
    Study("network", "Error and discrepancy against 1 / (1 - rho).", 10, _network),
    Study("agents", "Error against the number of agents.", 10, _agents),
    Study("dimension", "Error against the number of variables (Corollary 6).", 12, _dimension),
)
