"""The methods side by side: under each noise model, and in what a query costs them."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mpizo.api import simulate
from mpizo.basics.arrays import Floats
from mpizo.methods.auto import Auto
from mpizo.methods.base import Method
from mpizo.methods.paper import Kernel, KernelTwoPoint, KieferWolfowitz, TwoPoint
from mpizo.oracle.noise import NAMES, Noise
from mpizo.problems import Problem, make_problem
from mpizo.study.design import Case, Measure, Point, Study

_SIGMA = 1.0
_METHODS: dict[str, Callable[[Problem], Method]] = {
    "auto": lambda problem: Auto(),
    "kernel": lambda problem: Kernel(problem.alpha),
    "two-point": lambda problem: TwoPoint(problem.alpha, problem.L, _SIGMA),
    "kernel two-point": lambda problem: KernelTwoPoint(problem.alpha),
    "Kiefer-Wolfowitz": lambda problem: KieferWolfowitz(problem.alpha),
}
_ERROR = Measure("error", "noise")

_ESTIMATORS = {"2d-point": Kernel(1), "kernel two-point": KernelTwoPoint(1)}
_TIME = Measure("CPU microseconds a query", "variables", dict.fromkeys(_ESTIMATORS))
_DRAWS = Measure("random numbers a query", "variables", {"2d-point": -1, "kernel two-point": 1})


def _noise(quick: bool) -> Iterator[Case]:
    budget = 32 if quick else 2400
    for name in _METHODS:
        for noise in NAMES:
            yield Case(budget, partial(_under_noise, name, noise, budget))


def _under_noise(name: str, noise: str, budget: int, seed: int) -> Iterator[Point]:
    problem = make_problem("quadratic", dim=4, agents=2, instance=seed)
    result = simulate(
        [problem.objective(agent) for agent in range(problem.agents)],
        problem.x0,
        budget=budget,
        method=_METHODS[name](problem),
        bounds=problem.bounds,
        noise=Noise(noise, _SIGMA),
        seed=seed,
        vectorized=True,
    )
    yield Point(_ERROR, name, noise, problem.gap(result.x))


def _cost(quick: bool) -> Iterator[Case]:
    budget = 40 if quick else 6000
    for name in _ESTIMATORS:
        for dim in (2, 10) if quick else (10, 30, 100, 300, 1000):
            yield Case(budget, partial(_overhead, name, dim, budget))


def _overhead(name: str, dim: int, budget: int, seed: int) -> Iterator[Point]:
    """Run on a constant, which takes no time and leaves the iterate at 0."""
    sizes: set[float] = set()

    def constant(points: Floats) -> Floats:
        return np.zeros(len(points))

    def watch(points: Floats) -> Floats:
        # Each random number that went into a probe shows as a new size among its coordinates.
        sizes.update(np.abs(points[points != 0]).tolist())
        return constant(points)

    run = partial(simulate, x0=np.zeros(dim), method=_ESTIMATORS[name], seed=seed, vectorized=True)
    queries = run([watch], budget=max(2 * dim, 40) if name == "2d-point" else 40).nfev
    yield Point(_DRAWS, name, dim, len(sizes) / queries)
    start = time.process_time()
    queries = run([constant], budget=budget).nfev
    yield Point(_TIME, name, dim, 1e6 * (time.process_time() - start) / queries)


STUDIES = (
    Study("noise", "Every noise model against every method.", 8, _noise),
    Study("cost", "Time and random numbers a query of both estimators (Remark 3).", 5, _cost),
)
