"""The paper's Figure 1, and experiments that take its set-up apart."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mpizo.api import simulate
from mpizo.basics.arrays import Floats
from mpizo.methods.paper import Kernel, KernelTwoPoint
from mpizo.oracle.noise import Noise
from mpizo.problems import make_problem
from mpizo.study.design import Case, Measure, Point, Study
from mpizo.study.gradients import mean_estimate

_METHODS: dict[str, Kernel | KernelTwoPoint] = {
    "2d-point": Kernel(2, beta=3),
    "kernel two-point": KernelTwoPoint(2, beta=3),
}
_NOISE = Noise("uniform", 5 / math.sqrt(3))  # U[-5, 5]
_ERRORS = {dim: Measure(f"error, d = {dim}", "queries") for dim in (25, 50, 100, 150)}
_BUDGETS = (600, 2400, 24_000)  # Multiples of every 2d, so that both methods spend them whole.

_DIM = 25
_VARIANCE = Measure("variance of the estimate times its queries", "radius h")
_NO_NOISE = Measure("error without noise", "queries")
_NO_PSI = Measure("error on |x|^2, without psi", "queries")
_NARROWED = Measure("error with a narrower radius", "factor on h_t")
_LONG = Measure("error of a long run", "queries")
# The baseline needs d times as many steps, and a step costs both about the same time.
_LONG_BUDGETS = {"2d-point": (9600, 100_000, 1_500_000), "kernel two-point": (9600, 100_000)}


def _error(
    method: Kernel | KernelTwoPoint,
    dim: int,
    budget: int,
    seed: int,
    *,
    noise: Noise | None = _NOISE,
    psi: bool = True,
) -> float:
    """Return f - f* after one run. The seed also draws the matrix and the start."""
    problem = make_problem("appendix", dim, agents=1, instance=seed)
    x = simulate(
        [problem.objective(0) if psi else _square],
        problem.x0,
        budget=budget,
        method=method,
        domain=problem.domain,
        noise=noise,
        seed=seed,
        vectorized=True,
    ).x
    return problem.gap(x) if psi else float(_square(x))


def _square(x: Floats) -> Floats:
    squares: Floats = np.vecdot(x, x)
    return squares


def _figure1(quick: bool) -> Iterator[Case]:
    for dim in _ERRORS:
        for name in _METHODS:
            for budget in (2 * dim,) if quick else _BUDGETS:
                yield Case(budget, partial(_as_printed, name, dim, budget))


def _as_printed(name: str, dim: int, budget: int, seed: int) -> Iterator[Point]:
    yield Point(_ERRORS[dim], name, budget, _error(_METHODS[name], dim, budget, seed))


def _causes(quick: bool) -> Iterator[Case]:
    budgets = (2 * _DIM,) if quick else (600, 2400, 9600)
    queries = 2 * _DIM * (1 if quick else 10)
    for name in _METHODS:
        for h in (0.01, 1.0) if quick else (0.01, 0.1, 1.0):
            yield Case(2 * queries, partial(_variance, name, h, queries))
        for budget in budgets:
            yield Case(2 * budget, partial(_without, name, budget))
        for factor in (0.1,) if quick else (0.1, 0.3, 1.0):
            yield Case(budgets[-1], partial(_narrowed, name, factor, budgets[-1]))
        for budget in (100,) if quick else _LONG_BUDGETS[name]:
            yield Case(budget, partial(_long, name, budget))


def _variance(name: str, h: float, queries: int, seed: int) -> Iterator[Point]:
    problem = make_problem("appendix", _DIM, agents=1, instance=seed)
    method = type(_METHODS[name])(2, beta=3, radius=h)
    first, second = (
        mean_estimate(problem.objective(0), problem.minimiser, method, queries, seed + k, _NOISE)
        for k in (0, 1)
    )
    yield Point(_VARIANCE, name, h, queries * float(_square(first - second)) / 2)


def _without(name: str, budget: int, seed: int) -> Iterator[Point]:
    yield Point(_NO_NOISE, name, budget, _error(_METHODS[name], _DIM, budget, seed, noise=None))
    yield Point(_NO_PSI, name, budget, _error(_METHODS[name], _DIM, budget, seed, psi=False))


def _narrowed(name: str, factor: float, budget: int, seed: int) -> Iterator[Point]:
    method = type(_METHODS[name])(2, beta=3, scale=factor)
    yield Point(_NARROWED, name, factor, _error(method, _DIM, budget, seed))


def _long(name: str, budget: int, seed: int) -> Iterator[Point]:
    yield Point(_LONG, name, budget, _error(_METHODS[name], _DIM, budget, seed))


STUDIES = (
    Study("figure1", "The 2d-point estimator against the two-point baseline.", 40, _figure1),
    Study("figure1-causes", "What decides that ranking, at d = 25.", 5, _causes),
)
