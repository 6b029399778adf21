"""How the error, the regret and the discrepancy change with the number of queries."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mpizo.methods.paper import Kernel, TwoPoint
from mpizo.study.borderline import ALPHA, LIPSCHITZ, SIGMA, Borderline
from mpizo.study.design import Case, Measure, Point, Study
from mpizo.study.gradients import mean_estimate

_BETAS = {f"beta = {beta}": beta for beta in (2, 3, 5)}
_THEOREM_7 = "two-point"
_QUERIES = "queries an agent"
_DIM = 16
_RADII = (0.01, 0.1, 1.0)

_FALL = {series: 1 / beta - 1 for series, beta in _BETAS.items()}
_GROWTH = {series: 1 / beta for series, beta in _BETAS.items()}
_ERROR = Measure("error", _QUERIES, _FALL | {_THEOREM_7: -0.5})
_REGRET = Measure("cumulative regret", _QUERIES, _GROWTH)
# The first steps add a constant to the regret, which bends its slope for many decades.
_LATE_REGRET = Measure("regret of the last half", _QUERIES, _GROWTH)
_DISCREPANCY = Measure("discrepancy", _QUERIES, {s: 1 / beta - 2 for s, beta in _BETAS.items()})
_BIAS = Measure("bias of the estimator", "radius h", {s: beta - 1 for s, beta in _BETAS.items()})
_LOCAL = Measure("squared distance of an agent's own answer", _QUERIES, _FALL)
_PENALTY = Measure("the same over that of the agents' mean", _QUERIES)


def _rates(quick: bool) -> Iterator[Case]:
    steps = 100 if quick else 30_000
    for series, beta in _BETAS.items():
        problem, budget = Borderline(beta, _DIM, agents=4, slope=0.1, bend=0.1), 2 * _DIM * steps
        yield Case(budget, partial(_follow, series, problem, Kernel(ALPHA, beta), budget))
        queries = 20 if quick else 1000
        yield Case(queries * len(_RADII), partial(_bias, series, queries))
    # Theorem 7's radius starts to shrink only after about 4.5 L d^2 / alpha steps, so d is small.
    problem, method = (
        Borderline(2, 4, agents=4, slope=0.1, bend=0.1),
        TwoPoint(ALPHA, LIPSCHITZ + 0.1, SIGMA),
    )
    yield Case(2 * steps, partial(_follow, _THEOREM_7, problem, method, 2 * steps))


def _follow(
    series: str, problem: Borderline, method: Kernel | TwoPoint, budget: int, seed: int
) -> Iterator[Point]:
    """Read the last two decades of one run."""
    history = problem.solve(method, budget, seed, graph="ring", gap=problem.gap).history
    queries = history["queries"]
    for end in np.geomspace(budget / 100, budget, 7).round().tolist():
        yield Point(_ERROR, series, end, float(np.interp(end, queries, history["error"])))
        if series != _THEOREM_7:
            half, whole = np.interp([end / 2, end], queries, history["regret"], left=0).tolist()
            yield Point(_REGRET, series, end, whole)
            yield Point(_LATE_REGRET, series, end, whole - half)
            # One step's discrepancy scatters with K(r)^2. Windows of one shape keep the slope.
            window = np.interp(np.geomspace(end / 2, end, 15), queries, history["discrepancy"])
            yield Point(_DISCREPANCY, series, end, float(window.mean()))


def _bias(series: str, queries: int, seed: int) -> Iterator[Point]:
    beta = _BETAS[series]
    for h in _RADII:
        method = Kernel(ALPHA, beta, radius=h)
        estimate = mean_estimate(Borderline(beta, 1).value, np.zeros(1), method, queries, seed)
        yield Point(_BIAS, series, h, abs(estimate.item()))


def _local(quick: bool) -> Iterator[Case]:
    for series in _BETAS:
        for steps in (4, 16) if quick else (100, 400, 1600, 6400):
            budget = 2 * _DIM * steps
            yield Case(budget, partial(_own_answers, series, budget))


def _own_answers(series: str, budget: int, seed: int) -> Iterator[Point]:
    problem = Borderline(_BETAS[series], _DIM, agents=8, slope=1, bend=-1)
    result = problem.solve(Kernel(ALPHA, problem.beta, "weighted"), budget, seed, graph="ring")
    own = float(np.square(result.x_local).sum(axis=1).mean())
    yield Point(_LOCAL, series, budget, own)
    yield Point(_PENALTY, series, budget, own / float(result.x @ result.x))


STUDIES = (
    Study("rates", "Slopes of error, regret and discrepancy (Theorems 4 and 7).", 12, _rates),
    Study("local", "Each agent's own weighted average (Corollary 5).", 8, _local),
)
