"""The processor time that an optimiser itself takes for a query, alone and at d = 10."""

import statistics
import time

import numpy as np

import mpizo

DIM, TURNS = 10, 5
_CURVATURES = np.logspace(0, 2, DIM)


def _objective():
    """Return a noisy function that is no quadratic, so that neither optimiser is soon done."""
    rng = np.random.default_rng(0)
    return lambda x: float(_CURVATURES @ np.cosh(np.minimum(abs(x - 1), 50)) + rng.normal())


def _calls(budget):
    f, x = _objective(), np.zeros(DIM)
    for _ in range(budget):
        f(x)
    return budget


def _auto(budget):
    return mpizo.simulate([_objective()], np.zeros(DIM), budget=budget, seed=0).nfev


def _pycma(budget):
    import cma

    f, strategy = _objective(), cma.CMAEvolutionStrategy(np.zeros(DIM), 1, {"verbose": -9})
    while strategy.countevals < budget:
        points = strategy.ask()
        strategy.tell(points, [f(x) for x in points])
    return strategy.countevals


def microseconds(budget):
    """Return Auto's and pycma's median cost for a query, less that of the objective."""
    seen = {run: [] for run in (_calls, _auto, _pycma)}
    for _ in range(TURNS):
        for run, times in seen.items():
            start = time.process_time()
            queries = run(budget)
            times.append((time.process_time() - start) / queries * 1e6)
    calls, auto, pycma = map(statistics.median, seen.values())
    return auto - calls, pycma - calls
