"""The default method, which tunes itself."""

import math
from dataclasses import dataclass

from mpizo.methods.base import Context, Method, Solver

_MOST_ROUNDS = 10


@dataclass(frozen=True)
class Auto(Method):
    """The default method: it learns the noise, the scales, the curvature and the probe radius.

    A step makes 2d + 2 queries, along a random frame and in a private order, and then a projected
    step and gossip. Every so often the agents pool their evidence along the graph's edges and
    retune. The result has a standard error for each variable. There is nothing to set.

    >>> from mpizo import simulate
    >>> valley = lambda x: (x[0] - 2000) ** 2 + 1e6 * (x[1] - x[0] / 1000) ** 2
    >>> print(simulate([valley], [0, 0], budget=600, seed=0).x.round(3).tolist())
    [2000.0, 2.0]
    """

    def _cost(self, dim: int) -> int:
        return 2 * dim + 2

    def _rounds(self, rho: float) -> int:
        # Chebyshev's rounds shrink disagreement by a constant factor once there are about
        # 1 / sqrt(1 - rho) of them. Steps between reviews are short, so a small factor will do.
        return max(1, min(int(0.4 / math.sqrt(1 - rho)), _MOST_ROUNDS))

    def _start(self, context: Context) -> Solver:
        from mpizo.methods.auto.solver import AutoSolver

        return AutoSolver(context)
