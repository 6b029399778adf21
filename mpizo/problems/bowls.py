"""Problems that are sums of one-dimensional bowls along oblique axes."""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.problems.base import Problem


class _Bowl(Problem):
    """A problem with least value 0, whose axes are the usual ones seen in a random mirror.

    A mirror couples all variables at a cost linear in their number, unlike a random rotation.
    """

    # The paper's first steps overshoot, and it counts on a bounded set to catch them.
    bounds = (-3.0, 3.0)
    alpha = 1.0

    def __init__(self, dim: int, agents: int, instance: int) -> None:
        super().__init__(dim, agents, instance)
        self.x0 = np.zeros(dim)
        self.minimiser = self._rng.uniform(0.5, 1, dim) * self._rng.choice([-1, 1], dim)
        self.minimiser.flags.writeable = False
        mirror = self._rng.normal(size=dim)
        self._mirror = mirror * np.sqrt(2 / (mirror**2).sum())

    def _to_axes(self, x: Floats) -> Floats:
        offset = x - self.minimiser
        z: Floats = offset - np.vecdot(offset, self._mirror)[..., None] * self._mirror
        return z


class Quadratic(_Bowl):
    """f = sum c_j z_j^2 / 2, with c_j from 1 to 4. An agent's c_j differs by up to `spread` c_j."""

    def __init__(self, dim: int, agents: int, instance: int, spread: float = 0.5) -> None:
        super().__init__(dim, agents, instance)
        curvatures = np.geomspace(1, 4, dim)
        self._halves = curvatures / 2
        self._bend = spread * curvatures
        self.L = float(curvatures[-1] * (1 + spread * (agents > 1)))

    def _mean(self, z: Floats) -> Floats:
        value: Floats = np.vecdot(self._halves * z, z)
        return value


class Smooth(_Bowl):
    """f = sum c_j (z_j^2 + z_j - sin z_j), with c_j from 1 to 2.

    The curvature c_j (2 + sin z_j) is bounded. The odd derivatives from the third on are +-c_j at
    the minimiser, so a kernel of any order has a bias there.
    """

    def __init__(self, dim: int, agents: int, instance: int) -> None:
        super().__init__(dim, agents, instance)
        self._weights = np.geomspace(1, 2, dim)
        self._bend = 0.75 * self._weights
        self.L = float(self._weights[-1] * (3 + 0.75 * (agents > 1)))

    def _mean(self, z: Floats) -> Floats:
        value: Floats = np.vecdot(z * z + (z - np.sin(z)), self._weights)
        return value
