"""A smooth convex problem on a given network, so that only the mix or the size can spoil a run."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

import mpizo

NOISE = 0.05
FLOOR = 1e-9


@dataclass(frozen=True)
class NetworkCase:
    """Agent i sums soft, lopsided absolute values of A_i (x - c_i).

    With `views`, each A_i has rows of its own and is nearly flat along the rest, so the agents'
    curvatures differ as much as their slopes.
    """

    graph: str = "exponential"
    agents: int = 16
    weights: str = "metropolis"
    rounds: int | None = None
    drop: float = 0.0
    d: int = 6
    steps: int = 70
    condition: float = 10
    views: bool = False

    @property
    def name(self):
        network = f"{self.graph}/n{self.agents}/{self.weights}/r{self.rounds}/drop{self.drop:g}"
        return f"{network}/d{self.d}{'/views' * self.views}"

    @cached_property
    def _terms(self):
        n, d = self.agents, self.d
        rng = np.random.default_rng(zlib.crc32(f"{n} {d}".encode()))
        turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
        shared = turn * np.geomspace(1, self.condition**0.5, d)
        weights = np.where(rng.permuted(np.tile(np.arange(d), (n, 1)), axis=1) < d / 3, 2.5, 0.1)
        centre = rng.uniform(-1, 1, d)
        start = centre + 2 * rng.choice([-1, 1], d)
        return shared, weights**self.views, centre + 0.5 * rng.normal(size=(n, d)), start

    def _mean(self, x):
        """The mean objective and its gradient."""
        shared, weights, centres, _ = self._terms
        z = (x - centres) @ shared
        slopes = weights * (1.5 * np.tanh(1.5 * z) - 0.5)
        return (weights * np.logaddexp(z, -2 * z)).sum(axis=1).mean(), shared @ slopes.mean(axis=0)

    @cached_property
    def minimiser(self):
        return minimize(self._mean, self._terms[2].mean(axis=0), jac=True, tol=1e-13).x

    def gap(self, x):
        here, start, best = (self._mean(p)[0] for p in (x, self._terms[3], self.minimiser))
        return max(float((here - best) / (start - best)), FLOOR)

    def simulate(self, seed):
        shared, weights, centres, start = self._terms

        def objective(agent):
            rng = np.random.default_rng([7919, seed, agent])

            def f(x):
                if not np.isfinite(x).all():
                    raise FloatingPointError("a query is not finite")
                z = (x - centres[agent]) @ shared
                return np.logaddexp(z, -2 * z) @ weights[agent] + NOISE * rng.normal(size=len(x))

            return f

        return mpizo.simulate(
            [objective(agent) for agent in range(self.agents)],
            start,
            budget=self.steps * (2 * self.d + 2),
            seed=seed,
            vectorized=True,
            **{name: getattr(self, name) for name in ("graph", "weights", "rounds", "drop")},
        )
