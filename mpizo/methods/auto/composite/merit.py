"""What points are compared by: the cost, plus a penalty on each limit's violation."""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.algebra import total
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.averages import Averages
from mpizo.methods.auto.composite.functions import Functions
from mpizo.methods.auto.composite.regression import Quadratics
from mpizo.methods.auto.composite.step import Proposal


class Merit(Stateful):
    """An exact penalty function, whose weights follow the multipliers.

    Attributes:
        multipliers, spans: those of the last proposal. An agent has only those of its own limits.
        penalties: each limit's weight.
        level: a value that the worst case is unlikely to fall below.
    """

    per_agent = ("multipliers", "penalties", "spans", "level")

    def __init__(self, functions: Functions, averages: Averages) -> None:
        self._functions, self._averages = functions, averages
        self.multipliers, self.penalties, self.spans = np.zeros((3, *functions.weights.shape))
        self.level = np.zeros(len(self.penalties))

    @property
    def lagrangian(self) -> Floats:
        """The weights that make a mean over the agents of their functions' sum the Lagrangian."""
        return np.asarray(self._functions.in_sums * self.multipliers)

    def follow(self, proposal: Proposal, models: Quadratics) -> None:
        functions, self.multipliers = self._functions, proposal.multipliers
        costs = self.lagrangian * (functions.term == 0)
        squares, here, there = self._averages.mean(
            total(functions.limits * proposal.forces**2),
            total(costs * models.c),
            total(costs * proposal.values),
        )
        # A limit that does not bind in the model may yet be broken in truth.
        weights = np.maximum(
            c.MERIT * np.abs(proposal.forces), np.sqrt(np.abs(squares[:, None]) + 1)
        )
        needed = weights * proposal.spans[:, :1] / proposal.spans * proposal.heeded
        # Weights that fell as fast as the multipliers can would let the run go round in circles.
        self.penalties = np.clip(c.FADE * self.penalties, needed, c.MOST_KEPT * needed)
        self.level, self.spans = np.minimum(here, there), proposal.spans

    def gain(self, before: Floats, after: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Return its fall from one set of the functions' values to another, and its error."""
        functions, both = self._functions, np.stack([before, after], axis=1)
        penalty = total((functions.limits * self.penalties)[:, None] * functions.violation(both))
        errors = np.sqrt(variances) + c.ROUNDING * np.abs(before)
        near = (both.max(axis=1) > -c.DECISIVE * errors) | functions.equality
        weights = np.where(functions.term == 0, self.multipliers, self.penalties * near)
        penalty, variance = self._averages.mean(
            penalty, total(functions.in_sums * (weights * errors) ** 2)
        )
        merits = self.cost(both) + penalty
        return merits[:, 0] - merits[:, 1], np.sqrt(np.abs(variance))

    def cost(self, values: Floats) -> Floats:
        """Return the mean or the worst cost, from the functions' values by agent and point."""
        functions, averages = self._functions, self._averages
        if not functions.worst:
            return values[..., 0]
        costs = (functions.weights * functions.levelled)[:, None]
        above = np.maximum(values - self.level[:, None, None], 0) * (costs > 0)
        (sums,) = averages.mean(total(costs * above))
        shares = np.minimum(above / (np.abs(sums[..., None]) + c.TINY), 1)
        (powers,) = averages.mean(total(costs * shares**c.POWER))
        return np.asarray(self.level[:, None] + sums * np.abs(powers) ** (1 / c.POWER))
