"""The best point so far that keeps the limits, and how fast the run still gains."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.composite import constants as c


class Record(Stateful):
    """The final check falls back on it.

    Attributes:
        x, cost: that point, and its cost, which is infinite until there is one.
        first: the cost at the start.
        pace: the sum of the last few clear gains among such points.
        moving: whether that, with the gain that is foreseen, matters beside all that has changed.
        left: how much may remain to be gained.
    """

    per_agent = ("x", "cost", "first", "pace", "moving", "left")

    def __init__(self, start: Floats) -> None:
        self.x = start.copy()
        self.cost, self.left = np.full((2, len(start)), np.inf)
        self.first, self.pace = np.full(len(start), np.nan), np.zeros(len(start))
        self.moving = np.ones(len(start), bool)

    def note(self, x: Floats, cost: Floats, error: Floats, feasible: Bools, hoped: Floats) -> None:
        """Take in a point. A later one is better known, so it need only be about as cheap."""
        better = feasible & (cost <= self.cost + c.SIGNIFICANT * error)
        fall = np.where(better & np.isfinite(self.cost), self.cost - cost, 0)
        self.pace = self.pace / c.PACE + np.maximum(fall - c.SIGNIFICANT * error, 0)
        self.first = np.where(np.isnan(self.first), cost, self.first)
        self.moving = self.pace + hoped - c.SIGNIFICANT * error > c.UNFINISHED * (
            np.abs(self.first - cost) + c.UNFINISHED * np.abs(cost)
        )
        self.x = np.where(better[:, None] | np.isinf(self.cost)[:, None], x, self.x)
        self.cost = np.where(better, cost, self.cost)
        self.left = np.where(feasible, np.abs(hoped) + c.SIGNIFICANT * error + self.pace, np.inf)
