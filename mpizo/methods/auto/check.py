"""The final check: measure the answer, and compare it with an earlier good point and the start.

Points are compared in pairs of random order, so that drifting noise cannot decide. This is the only
part of Auto that takes exact means over all agents.
"""

import enum
import math
from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.basics.streams import Purpose, generator
from mpizo.methods import neighbours
from mpizo.methods.auto import constants as c
from mpizo.methods.base import Context


class Choice(enum.IntEnum):
    """Which point is the answer."""

    LAST = 0
    EARLIER = 1
    START = 2


@dataclass(frozen=True, eq=False)
class _Comparison:
    """Two points' mean values, the second's less the first's, and the errors of all three.

    A point that some agent could not evaluate has an infinite mean.
    """

    means: Floats
    errors: Floats
    own: Floats

    def first_is_worse(self) -> bool:
        return bool(self.means[2] < -c.DECISIVE * self.errors[2] or self.means[2] == -np.inf)


class Check(Stateful):
    """What the check found.

    Attributes:
        step: the step after which it was made, or -1.
        x, choice: the answer.
        means, errors, values: as in a comparison of the answer with the start.
        setback: how much worse the last iterate measured, if an earlier point was chosen.
        unchecked: whether its integers could not be compared with their neighbours.
        inherited: the standard errors that came with an older checkpoint, until the next step.
    """

    shared = ("step", "x", "choice", "means", "errors", "setback", "unchecked", "inherited")
    per_agent = ("values",)

    def __init__(self, context: Context) -> None:
        self._context = context
        self.step, self.x, self.choice, self.unchecked = -1, context.space.start, 0, False
        self.setback = np.inf
        self.means, self.errors = np.full((2, 3), np.nan)
        self.inherited = np.full(context.space.dim, np.inf)
        self.values = np.full((len(context.network.local), 2), np.nan)

    def run(self, t: int, last: Floats, earlier: Floats, nu: Floats, count: int) -> None:
        """Choose among the agents' mean iterate, their mean `earlier` point and the start."""
        context, space, d = self._context, self._context.space, last.shape[1]

        def feasible(mean: Floats) -> Floats:
            points = space.snap(space.project(mean[:-1].reshape(2, d)))
            return np.append(points, mean[-1])

        agreed = context.network.agree(np.column_stack([last, earlier, nu]), feasible, 2 * d + 1)
        (x, other), self._nu = agreed[:-1].reshape(2, d), float(agreed[-1])
        self._t, choice, self.unchecked = t, Choice.LAST, False
        for_integers = min(count // 2, context.neighbour_queries)
        pairs = (count - for_integers) // 2
        if pairs > 1 and not np.array_equal(x, other):
            first_round = max(1, pairs // 3)
            if (found := self._compare(x, other, first_round)).first_is_worse():
                x, choice, self.setback = other, Choice.EARLIER, -float(found.means[2])
            count -= 2 * first_round
        if space.integer.any():
            x, used, warning = neighbours.search(context, self._t, x, for_integers)
            self.unchecked, count = bool(warning), count - used
        if count < 2:
            return
        start = space.snap(space.start[None])[0]
        found = self._compare(x, start, count // 2)
        self.means, self.errors, self.values = found.means, found.errors, found.own
        if (
            (np.array_equal(x, start) and choice == Choice.EARLIER)
            or found.means[2] < -found.errors[2]
            or found.means[2] == -np.inf
        ):
            x, choice, self.values = start, Choice.START, found.own[:, [1, 1]]
            self.means = np.array([found.means[1], found.means[1], 0])
            self.errors = np.array([found.errors[1], found.errors[1], 0])
        self.step, self.x, self.choice = t, x, int(choice)

    def _compare(self, first: Floats, second: Floats, pairs: int) -> _Comparison:
        context, both = self._context, np.stack([first, second])
        network, self._t = context.network, self._t + 1
        rngs = [generator(context.seed, Purpose.CHECK, i, self._t) for i in network.local]
        # Each point comes first equally often, so that an effect of the order cancels.
        flips = np.array([rng.permutation(pairs + pairs % 2)[:pairs] % 2 for rng in rngs])
        order = np.stack([flips, 1 - flips], axis=2)

        def points(agents: slice, some: slice) -> Floats:
            return np.asarray(both[order[agents, some].reshape(len(order[agents]), -1)])

        groups = np.tile(np.arange(2 * pairs) // 2, (len(rngs), 1))
        y = context.oracle.query(self._t, np.tile(first, (len(rngs), 1)), points, 2 * pairs, groups)
        y = np.take_along_axis(y.reshape(-1, pairs, 2), order, axis=2).transpose(0, 2, 1)
        y = np.concatenate([y, y[:, 1:] - y[:, :1]], axis=1)
        known = ~np.isnan(y)
        counts = known.sum(axis=2)
        own = np.where(known, y, 0).cumsum(axis=2)[..., -1] / np.maximum(counts, 1)
        own[:, 2] = np.where(counts[:, 2] > 0, own[:, 2], own[:, 1] - own[:, 0])
        squares = (np.where(known, y - own[..., None], 0) ** 2).cumsum(axis=2)[..., -1]
        rows = [own, squares, np.maximum(counts - 1, 0), 1 / np.maximum(counts, 1), counts == 0]
        means, squares, freedom, weights, failed = network.mean(np.hstack(rows)).reshape(5, 3)

        n = network.outline.agents
        # The run's own measure of the noise counts as a little more evidence.
        prior = 0 if context.oracle.common else c.PRIOR_FREEDOM
        freedom = n * freedom + prior
        with np.errstate(all="ignore"):
            variance = (n * squares + prior * self._nu * np.array([1, 1, 2])) / freedom
            errors = np.sqrt(variance * weights / n) * (1 + c.STUDENT / freedom)
        errors = np.where(freedom > 0, errors, np.inf)
        if failed[:2].any():
            means[:2] = np.where(failed[:2] > 0, np.inf, means[:2])
            means[2], errors[2] = (math.inf if failed[1] and not failed[0] else -math.inf), 0
            means[2] = math.nan if failed[:2].all() else means[2]
        return _Comparison(means, errors, np.where(counts > 0, own, np.nan)[:, :2])
