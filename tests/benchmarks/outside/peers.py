"""The centralised optimisers. Each gets the whole budget and answers with its recommendation."""

import logging
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from importlib.metadata import version

import numpy as np

from ..accuracy.peers import WIDTH, lra_cma, pycma
from .simulator import FIRST_PEER_STREAM, generators, new_problem

# First steps, as shares of each variable's size at the start, or of 1 where the start is 0.
CMA_WIDTH = 0.3  # the usual advice: about a third of the range that is thought likely
BOBYQA_RADIUS = 0.1  # its own default share
CEILING = 1e100  # what a peer sees of a value that overflows; its square is still finite


@dataclass(frozen=True)
class Peer:
    name: str
    minimise: Callable  # of a case and a seed
    package: str
    seeds: int
    revision: int = 1  # raise it with any change of settings, to drop the stored answers

    @cached_property
    def release(self):
        return f"{self.name} {version(self.package)} {self.revision}"

    def answer(self, case, seed):
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return np.asarray(self.minimise(case, seed), float).tolist()


def simopt_solver(title, case, seed):
    """One macroreplication with default factors, on the streams that SimOpt would give it."""
    module, title = title.split(".")
    solver = getattr(import_module(f"simopt.solvers.{module}"), title)()
    problem, stream = new_problem(case.name), FIRST_PEER_STREAM + seed
    count = problem.model.n_rngs
    solver.solution_progenitor_rngs = generators(stream, range(count))
    solver.rng_list = generators(stream, range(count, count + 3))  # a solver draws from three
    logging.disable(logging.WARNING)  # STRONG and SPSA report every flat stretch
    try:
        table = solver.run(problem)
        answers = list(table.solution[table.budget <= case.budget])
    except (ArithmeticError, ValueError) as error:
        print(f"{title} stopped early on {case.name}, seed {seed}: {error!r}", file=sys.stderr)
        answers = [solution.x for solution in solver.recommended_solns]
    finally:
        logging.disable(logging.NOTSET)
    return np.clip([case.x0, *answers][-1], case.simulator.lower, case.simulator.upper)


def bobyqa(f, lower, upper, budget, seed):
    """Py-BOBYQA in its mode for noise: full quadratic models, and restarts."""
    import pybobyqa

    np.random.seed(seed)  # noqa: NPY002 - it draws from the global generator
    radius = WIDTH * BOBYQA_RADIUS / CMA_WIDTH
    start = np.zeros(len(lower))
    options = {"maxfun": budget, "objfun_has_noise": True, "do_logging": False}
    return pybobyqa.solve(f, start, rhobeg=radius, **options).x


def scaled(minimise, case, seed):
    """Run a peer of the accuracy benchmark, which starts at 0 with the width `WIDTH`."""
    scale = np.where(case.x0 == 0, 1, np.abs(case.x0)) * CMA_WIDTH / WIDTH
    objective, free = case.objective(seed, 0), np.full(case.d, np.inf)

    def f(z):
        if np.ndim(z) == 2:
            return np.array([f(row) for row in z])
        return float(np.fmin(objective(case.x0 + scale * z), CEILING))

    z = minimise(f, -free, free, case.budget, seed)
    if objective.queries > case.budget:
        raise RuntimeError(f"{objective.queries} queries exceed the budget of {case.budget}")
    return case.x0 + scale * z


def _simopt(name, title):
    return Peer(name, partial(simopt_solver, title), "simoptlib", seeds=5)


RANDOM_SEARCH = _simopt("random", "randomsearch.RandomSearch")
DASSO = _simopt("DASSO", "dasso.DASSO")
SIMOPT_PEERS = (
    _simopt("ASTRO-DF", "astrodf.ASTRODF"),
    _simopt("Nelder-Mead", "neldmd.NelderMead"),
    _simopt("STRONG", "strong.STRONG"),
    _simopt("SPSA", "spsa.SPSA"),
    _simopt("ADAM", "adam.ADAM"),
    _simopt("ALOE", "aloe.ALOE"),
    RANDOM_SEARCH,
)
CMA_PEERS = (
    Peer("pycma", partial(scaled, pycma), "cma", seeds=3),
    Peer("LRA-CMA", partial(scaled, lra_cma), "cmaes", seeds=3),
)
# It spends milliseconds on a query, so it gets one seed, and only small budgets.
BOBYQA = Peer("Py-BOBYQA", partial(scaled, bobyqa), "Py-BOBYQA", seeds=1)
