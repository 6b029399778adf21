"""The processor time that an optimiser itself takes for a query, alone."""

import statistics
import time

import numpy as np

import mpizo


def _objective(dim):
    """Return a noisy function that is no quadratic, so that neither optimiser is soon done."""
    rng, curvatures = np.random.default_rng(0), np.logspace(0, 2, dim)
    return lambda x: float(curvatures @ np.cosh(np.minimum(abs(x - 1), 50)) + rng.normal())


def _calls(dim, budget):
    f, x = _objective(dim), np.zeros(dim)
    for _ in range(dim, budget):
        f(x)
    return budget


def _auto(dim, budget):
    return mpizo.simulate([_objective(dim)], np.zeros(dim), budget=budget, seed=0).nfev


def _pycma(dim, budget):
    import cma

    f, strategy = _objective(dim), cma.CMAEvolutionStrategy(np.zeros(dim), 1, {"verbose": -9})
    while strategy.countevals < budget:
        points = strategy.ask()
        strategy.tell(points, [f(x) for x in points])
    return strategy.countevals


def microseconds(dim, budget, turns):
    """Return Auto's and pycma's median cost for a query, less that of the objective."""
    seen = {run: [] for run in (_calls, _auto, _pycma)}
    for _ in range(turns):
        for run, times in seen.items():
            start = time.process_time()
            queries = run(dim, budget)
            times.append((time.process_time() - start) / queries * 1e6)
    calls, auto, pycma = map(statistics.median, seen.values())
    return auto - calls, pycma - calls
