"""The test function in the last appendix of Akhavan, Pontil and Tsybakov (2021)."""

from functools import cached_property

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains import Ball, Box, Intersection
from mpizo.problems.base import Problem

# The paper's constants.
_ALPHA, _H, _L, _A = 2.0, 1e-3, 10**7.5, 10.0


class Appendix(Problem):
    """f = alpha/2 x'(I + B)x + L h^3 sum psi(x_j / h), on the unit ball where x <= 0.

    The paper asks only that B be random and sparse, and that I + B have least eigenvalue 1. Here B
    joins the variables in a random cycle, with random weights and signs that leave it singular.
    The printed closed form of psi is discontinuous; this is the double integral that defines it.
    """

    domain = Intersection(Ball(), Box(upper=0))
    alpha = _ALPHA
    _bend = _ALPHA / 2
    _most_variables = 10_000  # The x_j near -0.01 of the minimiser then lie inside the ball.

    def __init__(self, dim: int, agents: int, instance: int) -> None:
        super().__init__(dim, agents, instance)
        cycle = self._rng.permutation(dim)
        self._next = np.empty_like(cycle)
        self._next[cycle] = np.roll(cycle, 1)
        signs = self._rng.choice([-1.0, 1.0], dim)
        self._signs = signs * signs[self._next]
        self._weights = self._rng.uniform(0, 0.5, dim)
        self.x0 = self.domain(self._rng.normal(size=dim))
        # B's eigenvalues are below 2, and |psi''| is at most 1.
        self.L = 3 * _ALPHA + _L * _H + self._bend

    @cached_property
    def minimiser(self) -> Floats:  # type: ignore[override]
        """The root of the gradient, where each x_j / h is just above -a."""
        # There psi'(u) = (u + a)^2 / a. Solving for u is a contraction by a factor below 0.02.
        x = np.full(self.dim, -_A * _H)
        for _ in range(20):
            pull = self._weights * self._links(x)
            slope = _ALPHA * (x + pull - np.bincount(self._next, self._signs * pull, self.dim))
            x = _H * (np.sqrt(-_A * slope / (_L * _H**2)) - _A)
        x.flags.writeable = False
        return x

    def _links(self, x: Floats) -> Floats:
        links: Floats = x - self._signs * x.take(self._next, axis=-1)
        return links

    def _quadratic(self, x: Floats) -> Floats:
        links = self._links(x)
        value: Floats = _ALPHA / 2 * (np.vecdot(x, x) + np.vecdot(self._weights * links, links))
        return value

    def _mean(self, z: Floats) -> Floats:
        value: Floats = self._quadratic(z) + _L * _H**3 * _psi(z / _H).sum(axis=-1)
        return value

    def _gap(self, z: Floats) -> Floats:
        # The gradient is 0 at the minimiser, so each term may be measured from its tangent there.
        offset = z - self.minimiser
        step, past = offset / _H, self.minimiser / _H + _A
        same_piece = (past + step >= 0) & (past + step <= _A / 2)
        above_tangent = np.where(
            same_piece,
            step**2 * (3 * past + step) / (3 * _A),
            _psi(z / _H) - past**2 * (past + 3 * step) / (3 * _A),
        )
        value: Floats = self._quadratic(offset) + _L * _H**3 * above_tangent.sum(axis=-1)
        return value


def _psi(u: Floats) -> Floats:
    """Return psi, a cubic spline that climbs from 0 to a^2 / 2 between -a and a."""
    # Its symmetry about 0 leaves two pieces to evaluate.
    first = np.maximum(_A - np.abs(u), 0.0)
    second = np.maximum(first - _A / 2, 0.0)
    low = (first * first * first - 2 * second * second * second) / (3 * _A)
    return np.asarray(np.where(u > 0, _A**2 / 2 - low, low))
