"""A problem with its limits dealt out over four agents, a noise and a budget; and the peers."""

import time
import warnings
import zlib
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from statistics import median

import numpy as np
from scipy import optimize

import mpizo

from .. import store
from .problems import problem

AGENTS, LEVEL, PEER_SEEDS = 4, 0.01, 3
NOISES = ("none", "additive", "relative")
LONG = 100  # Queries for each of d + 1, above which pycma is too slow for several seeds.
FLOOR = 1e-6  # Without one, digits that nobody needs would decide a ratio.


@dataclass(frozen=True)
class Run:
    error: float
    feasible: bool
    overstepped: bool  # A limit is truly broken by over twice its standard error.
    warned: bool
    seconds: float


@dataclass(frozen=True)
class Case:
    """An output is 1 plus a limit's scaled excess. Agents that lack a limit return a safe value.

    Noise is 1% of each output, or if additive 1% of its unit.
    """

    name: str
    noise: str
    per_variable: int

    @property
    def problem(self):
        return problem(self.name)

    @property
    def budget(self):
        return self.per_variable * (len(self.problem.x0) + 1)

    def _rng(self, *labels):
        return np.random.default_rng([zlib.crc32(self.name.encode()), *labels])

    def _noisy(self, values, rng, cost_queries=1):
        units = np.append(self.problem.unit, np.ones(len(values) - 1))
        sizes = {"none": 0 * units, "additive": units, "relative": values}[self.noise] * LEVEL
        sizes[0] /= np.sqrt(cost_queries)
        return values + sizes * rng.standard_normal(len(values))

    def _hands(self):
        """Each output's name, and by agent the limit that it holds, or -1."""
        hands, kinds = {}, self.problem.equality
        for prefix, rows in (("below", np.flatnonzero(~kinds)), ("equal", np.flatnonzero(kinds))):
            table = np.append(rows, np.full(-len(rows) % AGENTS, -1)).reshape(-1, AGENTS)
            hands |= {f"{prefix}{k}": row for k, row in enumerate(table)}
        return hands

    def simulate(self, seed, **options):
        own, hands = self.problem, self._hands()
        spare = np.array([0.5 if name.startswith("below") else 1 for name in hands])

        def objective(agent):
            rng, rows = self._rng(seed, agent), np.array([row[agent] for row in hands.values()])

            def f(x):
                values = own.values(x)
                values = np.append(values[0], np.where(rows < 0, spare, 1 + values[1 + rows]))
                return dict(zip(("cost", *hands), self._noisy(values, rng).tolist(), strict=True))

            return f

        return mpizo.simulate(
            map(objective, range(AGENTS)),
            own.x0,
            budget=self.budget,
            bounds=optimize.Bounds(own.lower, own.upper),
            constraints=[f"{name} {'<=' if name[0] == 'b' else '=='} 1" for name in hands],
            seed=seed,
            **options,
        )

    def run(self, seed, **options):
        started, result = time.process_time(), self.simulate(seed, **options)
        broken, overstepped = self.problem.violations(result.x), False
        for name, rows in self._hands().items() if result.feasible else ():
            allowed = 2 * result.outputs_stderr[name] + FLOOR
            overstepped |= bool((broken[rows] > allowed)[rows >= 0].any())
        error, seconds = self.problem.error(result.x), time.process_time() - started
        return Run(
            max(error, FLOOR), bool(result.feasible), overstepped, bool(result.warnings), seconds
        )

    def peer_errors(self):
        """Each peer's median error. Its query is one at every agent."""
        errors = {}
        for peer, package in (("COBYLA", "scipy"), ("COBYQA", "scipy"), ("pycma", "cma")):
            if self.noise != "none" or peer != "pycma":
                once = self.noise == "none" or (peer == "pycma" and self.per_variable > LONG)
                answers = [
                    store.ensure(
                        f"{self} {peer} {version(package)} {seed}",
                        lambda p=peer, s=seed: self._peer(p, s),
                    )
                    for seed in range(1 if once else PEER_SEEDS)
                ]
                errors[peer] = max(median(self.problem.error(np.array(x)) for x in answers), FLOOR)
        return errors

    def _peer(self, peer, seed):
        own, rng = self.problem, self._rng(seed, AGENTS)
        ones = np.append(0, np.ones(len(own.equality)))

        @lru_cache(maxsize=self.budget)
        def once(x):
            noisy = self._noisy(own.values(np.frombuffer(x)) + ones, rng, AGENTS) - ones
            return np.nan_to_num(noisy, nan=1e30, posinf=1e30, neginf=-1e30)

        def values(x):
            return once(np.clip(np.asarray(x, float), own.lower, own.upper).tobytes())

        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if peer == "pycma":
                return _pycma(values, own, self.budget, seed).tolist()
            return optimize.minimize(
                lambda x: values(x)[0],
                own.x0,
                method=peer,
                bounds=optimize.Bounds(own.lower, own.upper),
                constraints=own.constraints(values),
                options={"maxfev" if peer == "COBYQA" else "maxiter": self.budget},
                tol=1e-7 if self.noise == "none" else 1e-4,
            ).x.tolist()


def _pycma(values, own, budget, seed):
    """CMA-ES with its augmented Lagrangian. An equality is two limits, a noise's width apart."""
    import cma

    def limits(x):
        excess = values(x)[1:]
        return [*(excess - LEVEL / 10 * own.equality), *(-excess[own.equality] - LEVEL / 10)]

    widths = np.minimum(0.3 * np.maximum(np.abs(own.x0), 1), (own.upper - own.lower) / 4)
    options = {"bounds": [own.lower.tolist(), own.upper.tolist()], "CMA_stds": widths}
    search = cma.CMAEvolutionStrategy(own.x0, 1, options | {"seed": seed + 1, "verbose": -9})
    penalised = cma.ConstrainedFitnessAL(lambda x: values(x)[0], limits, logging=0, archives=())
    for _ in range(budget // search.popsize):
        points = search.ask()
        search.tell(points, [penalised(x) for x in points])
        penalised.update(search)
        if search.sigma * search.D.max() < 1e-9:
            break
    return np.asarray(search.result.xfavorite)
