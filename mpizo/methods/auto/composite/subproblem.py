"""Minimise the model of the cost within those of the limits and a box, by gossip.

This is a primal-dual interior-point method. Each limit is elastic,

    c(u) = over - under,    over, under >= 0,

and `over` costs `PENALTY`, so limits that conflict are broken as little as can be. An agent keeps
the slacks and the multipliers of its own limits. Only the Newton system in u is averaged.
"""

from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto.algebra import diagonal, times, total
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.averages import Averages

_FIRST_GAP = 0.1
_WALL = 1e4  # The box's penalty, over that of the limits.
_LEAST_BEND = 1e-9
_LARGEST_RATIO = 1e4  # Its `POWER` is still finite.


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Quadratics in u, by agent and function. The first is the cost, and all have slopes near 1.

    Attributes:
        damping: the error of each H.
        give, prior: a limit is relaxed by `give` times its multiplier's excess over `prior`.
        weights, equality: as in `Functions`.
    """

    c: Floats
    g: Floats
    H: Floats
    damping: Floats
    give: Floats
    prior: Floats
    weights: Floats
    equality: Bools

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        turn = times(self.H, u[:, None])
        return self.c + total((self.g + turn / 2) * u[:, None]), self.g + turn


@dataclass(frozen=True, eq=False)
class Solution:
    """The point, each function's multiplier, and how stiffly it holds u. The cost's are 1 and 0."""

    u: Floats
    multipliers: Floats
    stiffness: Floats


def solve(problem: Subproblem, lower: Floats, upper: Floats, averages: Averages) -> Solution:
    """Make a fixed number of Newton steps, so that all agents send the same messages."""
    rows, u = _Rows(problem, lower, upper), (lower + upper) / 2
    pairs, gap = _Pairs(rows, rows.at(u)[0]), np.full((len(u), 1), _FIRST_GAP)
    for _ in range(c.ITERATIONS):
        aim, (values, slopes) = np.maximum(c.CENTRING * gap, c.LEAST_GAP), rows.at(u)
        stiffness, pull = pairs.linearise(values, aim)
        M, slope, doubt = averages.mean(*rows.newton(slopes, pairs.multipliers, pull, stiffness))
        # Curvature that is still negative once the limits have added theirs is turned round.
        diagonal(M)[:] += doubt
        curvatures, axes = np.linalg.eigh(np.nan_to_num(M))
        along = times(axes.mT, slope + doubt * u) / np.maximum(np.abs(curvatures), _LEAST_BEND)
        step = -times(axes, along)

        change = pull + stiffness * np.hstack([times(slopes, step), step, -step])
        ratios = pairs.aim(change, aim)
        sums = rows.weights[:, None] * np.stack([ratios**c.POWER, pairs.gaps, ratios**0], axis=1)
        sums, u, step = averages.mean(total(sums), u, step)
        powers, gaps, count = np.hsplit(np.abs(sums), 3)
        length = np.minimum(1, c.TO_BOUNDARY / (powers + c.TINY) ** (1 / c.POWER))
        pairs.advance(length)
        u, gap = u + length * step, gaps / count * (1 - length) + aim * length
    multipliers = pairs.multipliers[:, : rows.functions]
    multipliers[:, 0] = 1
    return Solution(np.clip(u, lower, upper), multipliers, stiffness[:, : rows.functions])


class _Rows:
    """The functions, and then the box's upper and lower sides as further limits.

    Attributes:
        low, high: the least and the most that each multiplier can be.
    """

    def __init__(self, problem: Subproblem, lower: Floats, upper: Floats) -> None:
        self._problem, self.functions = problem, problem.c.shape[1]
        self._middle, self._half = (lower + upper) / 2, np.maximum((upper - lower) / 2, c.TOLERANCE)
        sides = np.ones((len(lower), 2 * lower.shape[1]))
        self.weights = np.hstack([problem.weights, sides])
        self.give, self.prior = (
            np.hstack([one, 0 * sides]) for one in (problem.give, problem.prior)
        )
        self.high = c.PENALTY * np.append(np.ones(self.functions), _WALL * sides[0])
        self.low = -self.high * np.append(problem.equality, 0 * sides[0])
        self.counted = self.weights > 0

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        """Return each row's value, and each function's slope."""
        (values, slopes), away = self._problem.at(u), u - self._middle
        return np.hstack([values, away - self._half, -away - self._half]) * self.counted, slopes

    def newton(
        self, slopes: Floats, multipliers: Floats, pull: Floats, stiffness: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the agent's part of the Newton matrix, of the slope, and of the damping."""
        problem, (m, p, d) = self._problem, slopes.shape
        bends, springs = (self.weights * multipliers)[:, :p], self.weights * stiffness
        forces = self.weights * (multipliers + pull)
        forces[:, 0] = bends[:, 0] = 1
        M = (bends[:, None] @ problem.H.reshape(m, p, -1)).reshape(m, d, d)
        M += slopes.mT @ (slopes * springs[:, :p, None])
        diagonal(M)[:] += springs[:, p : p + d] + springs[:, p + d :]
        slope = times(slopes.mT, forces[:, :p]) + forces[:, p : p + d] - forces[:, p + d :]
        return M, slope, total(np.abs(bends) * problem.damping)[:, None]


class _Pairs:
    """Each row's slacks `over` and `under`, and how far its multiplier is from `high` and `low`.

    They stay positive, and at the solution each slack or its partner is 0.
    """

    def __init__(self, rows: _Rows, values: Floats) -> None:
        room = np.maximum(-values, 0) + (np.arange(values.shape[1]) < rows.functions)
        down = np.where(rows.low < 0, -rows.low, _FIRST_GAP / room)
        self._rows, self._duals = rows, np.stack([rows.high - rows.low - down, down])
        self._slacks = _FIRST_GAP / self._duals

    @property
    def multipliers(self) -> Floats:
        return np.asarray((self._rows.low + self._duals[1]) * self._rows.counted)

    @property
    def gaps(self) -> Floats:
        return np.asarray((self._slacks * self._duals).mean(axis=0))

    def linearise(self, values: Floats, aim: Floats) -> tuple[Floats, Floats]:
        """Return how fast each multiplier grows with its row's value, and its change if u stays."""
        rows, (up, down) = self._rows, self._duals
        stiffness = rows.counted / ((self._slacks / self._duals).sum(axis=0) + rows.give)
        relaxed = rows.give * (self.multipliers - rows.prior)
        return stiffness, stiffness * (values - aim / up + aim / down - relaxed)

    def aim(self, change: Floats, gap: Floats) -> Floats:
        """Note a `change` of the multipliers. Return how fast it uses up each row's room."""
        dual_rates = np.stack([-change, change]) / self._duals
        slack_rates = gap / self._duals / self._slacks - 1 - dual_rates
        self._rates = np.stack([slack_rates, dual_rates]) * self._rows.counted
        self._ratios: Floats = np.fmax(-self._rates.min(axis=(0, 1)), 0)
        return np.asarray(np.minimum(self._ratios, _LARGEST_RATIO))

    def advance(self, length: Floats) -> None:
        growth = 1 + np.minimum(length, c.TO_BOUNDARY / (self._ratios + c.TINY)) * self._rates
        self._slacks, self._duals = self._slacks * growth[0], self._duals * growth[1]
