"""The centralised optimisers that Auto is compared with.

Each sees the noisy mean of all agents, at one query per agent a value, in variables scaled so
that the start is 0 and a box is 10 wide. Each spends the whole budget, whatever its own stopping
rules say, and answers with what it recommends under noise, never with its luckiest sample.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .noise import Noisy

WIDTH = 2.0  # the first standard deviation: a fifth of a box, and about the way to the minimiser


def lra_cma(f, lower, upper, budget, seed):
    """CMA-ES with learning-rate adaptation and the default population; the answer is its mean."""
    from cmaes import CMA

    d = len(lower)
    search = CMA(
        np.zeros(d),
        WIDTH,
        bounds=np.column_stack([lower, upper]),
        seed=seed,
        lr_adapt=True,
        # It redraws a sample outside the box before it clips one. With hundreds of variables
        # nearly every draw is outside, and the default 100 redraws take 60 ms a query.
        n_max_resampling=100 if d <= 30 else 0,
    )
    for _ in range(budget // search.population_size):
        points = [search.ask() for _ in range(search.population_size)]
        search.tell(list(zip(points, f(np.array(points)), strict=True)))
    return search.mean


def pycma(f, lower, upper, budget, seed):
    """CMA-ES with as many samples a generation as generations; the answer is its mean."""
    import cma

    population = math.isqrt(budget)
    options = {"popsize": population, "seed": seed + 1, "verbose": -9}  # its seed 0 is the clock
    if np.isfinite([lower, upper]).any():
        options["bounds"] = [list(lower), list(upper)]
    search = cma.CMAEvolutionStrategy(np.zeros(len(lower)), WIDTH, options)
    for _ in range(budget // population):
        points = search.ask()
        search.tell(points, list(f(np.array(points))))
    return search.result.xfavorite


def tbpsa(f, lower, upper, budget, seed):
    """Nevergrad's test-based population-size adaptation; the answer is `recommend()`."""
    import nevergrad as ng

    space = ng.p.Array(init=np.zeros(len(lower))).set_mutation(sigma=WIDTH)
    if np.isfinite([lower, upper]).any():
        space.set_bounds(np.maximum(lower, -1e9), np.minimum(upper, 1e9), full_range_sampling=False)
    space.random_state = np.random.RandomState(seed)
    search = ng.optimizers.TBPSA(space, budget=budget)
    for _ in range(budget):
        candidate = search.ask()
        search.tell(candidate, f(candidate.value))
    return search.recommend().value


def spsa(f, lower, upper, budget, seed):
    """noisyopt's SPSA; the answer is its last iterate.

    Its default gain of 1 diverges on steep problems. So, after Spall's guideline, ten pairs of
    queries measure the gradient estimate at the start, and the gain makes the first step 1 long.
    That length and the radius were the best of six pairs tried on eleven development cases.
    """
    from noisyopt import minimizeSPSA

    d, pairs, radius = len(lower), 10, 0.5
    probes = radius * np.random.default_rng(seed).choice([-1, 1], (pairs, d))
    slope = np.sqrt(np.mean([(f(v) - f(-v)) ** 2 for v in probes])) / (2 * radius)
    steps = (budget - 1) // 2 - pairs  # it spends one query on its answer
    np.random.seed(seed)  # noqa: NPY002 - noisyopt draws from the global generator
    return minimizeSPSA(
        f,
        np.zeros(d),
        bounds=np.column_stack([lower, upper]),
        niter=steps,
        paired=False,
        a=(1 + 0.01 * steps) ** 0.602 / (slope * np.sqrt(d)),
        c=radius,
    ).x


@dataclass(frozen=True)
class Peer:
    name: str
    minimise: Callable
    package: str
    revision: int  # raise it with any change of settings, to drop the cached answers
    slow: bool = False
    most_seeds: float = math.inf

    def seeds(self, case, wanted):
        """A slow peer takes a minute a run on the largest cases, and gets one seed there."""
        large = case.d >= 200 or case.budget > 50_000
        return min(wanted, 1 if self.slow and large else self.most_seeds)

    def answer(self, case, seed):
        problem = case.problem
        noisy = Noisy(problem, case.noise, seed)

        def unscaled(z):
            return np.clip(problem.x0 + problem.scale * z, problem.lower, problem.upper)

        lower, upper = (np.array([problem.lower, problem.upper]) - problem.x0) / problem.scale
        with warnings.catch_warnings(action="ignore"):
            z = self.minimise(lambda z: noisy(unscaled(z)), lower, upper, case.budget, seed)
        case.check_budget(noisy.queries)
        return unscaled(z)


PEERS = [
    Peer("LRA-CMA", lra_cma, "cmaes", revision=1, slow=True),
    Peer("pycma", pycma, "cma", revision=1),
    Peer("SPSA", spsa, "noisyopt", revision=1),
    # It takes twice as long as the other three together, and is far behind the best of them.
    Peer("TBPSA", tbpsa, "nevergrad", revision=1, slow=True, most_seeds=1),
]
