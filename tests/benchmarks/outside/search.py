"""Find a SimOpt problem's best known point: python -m tests.benchmarks.outside.search NAME...

It minimises the mean of fixed replications, at many times the problem's budget, from the stored
point. Then it measures that point and the start on the judge's stream, and rewrites known.json.
Every gap on the problem moves with that file, so run this only if a solver clearly beats it.

DYNAMNEWS-1's point comes from reasoning instead. Any fraction of a unit sells as a whole one, so
the best stock is just over 2 of each of the 10 products, for the 30 customers.
"""

import json
import math
import sys

import numpy as np

from .judge import KNOWN_FILE
from .simulator import JUDGE_STREAM, SEARCH_STREAM, Simulator, generators

# Replications in the mean, points tried, and replications for the stored values: a minute or so.
EFFORT = {
    "AMBULANCE-1": (40, 240, 2000),
    "DUALSOURCING-1": (20, 150, 1000),
    "DYNAMNEWS-1": (100, 800, 10_000),
    "FIXEDSAN-1": (10_000, 15, 50_000),
    "HOTEL-1": (10, 100, 300),
    "IRONORE-1": (150, 250, 8000),
    "IRONORECONT-1": (200, 200, 8000),
    "MM1-1": (200, 10, 1500),
    "SAN-1": (10_000, 15, 50_000),
    "SSCONT-1": (600, 100, 15_000),
}
WIDTH = 0.25  # of each variable's size at the stored point


def descend(simulator, x, replications, points):
    """L-BFGS-B with the simulator's own gradient: the activity networks are smooth and convex."""
    from scipy.optimize import Bounds, minimize
    from simopt.base import Solution

    def mean(x):
        solution = Solution(tuple(x), simulator.problem)
        solution.attach_rngs(generators(SEARCH_STREAM, range(simulator.problem.model.n_rngs)))
        simulator.problem.simulate(solution, replications)
        return solution.objectives_mean[0], solution.objectives_gradients_mean[0]

    bounds = Bounds(simulator.lower, simulator.upper)
    return minimize(mean, x, jac=True, bounds=bounds, options={"maxfun": points}).x


def evolve(simulator, x, replications, points):
    """CMA-ES, or Brent's method for one variable."""
    import cma
    from scipy.optimize import minimize_scalar

    size = np.maximum(np.abs(x), 1)

    def point(z):
        inside = np.clip(x + size * z, simulator.lower, simulator.upper)
        return np.where(simulator.integrality, inside.round(), inside)

    def mean(z):
        return simulator.costs(point(z), SEARCH_STREAM, range(replications)).mean()

    if len(x) == 1:
        options = {"maxiter": points}
        return point(minimize_scalar(mean, bounds=(-WIDTH, WIDTH), options=options).x)
    options = {"maxfevals": points, "seed": 1, "verbose": -9}
    found = cma.CMAEvolutionStrategy(np.zeros(len(x)), WIDTH, options).optimize(mean).result
    return point(min(found.xfavorite, found.xbest, np.zeros(len(x)), key=mean))


def measure(simulator, x, replications):
    costs = simulator.costs(x, JUDGE_STREAM, range(replications))
    value, stderr = costs.mean(), costs.std(ddof=1) / math.sqrt(replications)
    return {"x": x.tolist(), "value": float(f"{value:.8g}"), "stderr": float(f"{stderr:.3g}")}


def record(name, entry):
    known = json.loads(KNOWN_FILE.read_text()) | {name: entry}
    lines = [f"{json.dumps(key)}: {json.dumps(known[key])}" for key in sorted(known)]
    KNOWN_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(names):
    for name in names:
        simulator, (replications, points, measured) = Simulator(name), EFFORT[name]
        stored = json.loads(KNOWN_FILE.read_text()).get(name)
        x = np.array(stored["best"]["x"], float) if stored else simulator.x0
        improve = descend if "SAN" in name else evolve
        best = measure(simulator, improve(simulator, x, replications, points).round(4), measured)
        print(name, best, flush=True)
        if not stored or best["value"] < stored["best"]["value"]:
            record(name, {"start": measure(simulator, simulator.x0, measured), "best": best})


if __name__ == "__main__":
    main(sys.argv[1:])
