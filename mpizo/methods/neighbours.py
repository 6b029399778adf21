"""The final check of integer variables: compare the rounded answer with its neighbours.

It is a race. Each round queries the incumbent and every neighbour that is still in question once,
in a private random order and with one seed. A neighbour that is clearly worse drops out, and one
that is clearly better becomes the incumbent.
"""

from itertools import combinations

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.streams import Purpose, generator
from mpizo.domains.space import Space
from mpizo.methods.base import Context

_SHARE, _LARGEST_SHARE = 0.1, 0.25  # Of the budget: as a rule, and for the least useful race.
_LEAST_ROUNDS, _MOST_ROUNDS = 6, 400
# In standard errors. The incumbent comes from most of the budget, so it gets the benefit of doubt.
_BETTER, _WORSE = 2.5, 1.5
_MOST_PAIRED = 12  # Beyond this many integers, moves of two at once are too many to try.
_ROUNDING = 1e-12
UNCHECKED = (
    "The budget ran out before the answer's integers could be compared with their neighbours. "
    "Raise the budget."
)


def reserve(space: Space, budget: int) -> int:
    """Return the queries to keep back for `search`."""
    each = 2 * int(space.integer.sum()) + 2
    wanted = max(int(_SHARE * budget), _LEAST_ROUNDS * each)
    return min(wanted, int(_LARGEST_SHARE * budget), _MOST_ROUNDS * each) if each > 2 else 0


def search(context: Context, t: int, point: Floats, count: int) -> tuple[Floats, int, str]:
    """Return the best whole point near `point`, the queries that it took, and any warning.

    Call it inside `Solver.verify`, on all agents alike.
    """
    space, race = context.space, _Race(context, t, count)

    best, paired = space.snap(point[None])[0], False
    if count < 4 * space.integer.sum():  # Before the neighbours are built, which may be many.
        return best, 0, UNCHECKED
    visited = set()
    while True:
        visited.add(tuple(best[space.integer]))
        around = _around(space, best, paired)
        others = around[np.array([tuple(p) not in visited for p in around[:, space.integer]], bool)]
        more = not paired and 1 < space.integer.sum() <= _MOST_PAIRED
        winner: Floats | None = best
        if len(others):  # A near tie must not use up what moves of two would need.
            winner = race.run(np.vstack([best, others]), race.left // 2 if more else 0)
        if winner is None:
            return best, count - race.left, "" if paired else UNCHECKED
        if not np.array_equal(winner, best):
            best, paired = winner, False
        elif not more:
            return best, count - race.left, ""
        else:
            paired = True


def _around(space: Space, point: Floats, paired: bool) -> Floats:
    """Return the feasible points that differ by 1 in one integer variable, or in two."""
    unit = np.eye(int(space.integer.sum()))
    moves = [a + sign * b for a, b in combinations(unit, 2) for sign in (1, -1)] if paired else unit
    steps = np.vstack([moves, np.negative(moves)])
    moved = space.snap(np.tile(point, (len(steps), 1)), steps)
    return np.asarray(moved[((moved != point)[:, space.integer] == (steps != 0)).all(axis=1)])


class _Race:
    """Compares points while any of its `count` queries are `left`."""

    def __init__(self, context: Context, t: int, count: int) -> None:
        self._context, self._t, self.left = context, t, count
        self._rngs = [generator(context.seed, Purpose.RACE, i, t) for i in context.network.local]
        self._least_rounds = 2  # One will do once the objective has shown that it has no noise.

    def run(self, points: Floats, spare: int) -> Floats | None:
        """Return the winner, or None if nothing could be judged. The incumbent comes first.

        After the fewest rounds that can be judged, `spare` queries are left alone.
        """
        if self.left < self._least_rounds * _even(len(points)):
            return None
        y = np.empty((len(self._rngs), 0, len(points)))
        while len(points) > 1 and self.left - spare * (y.shape[1] > 0) >= _even(len(points)):
            # Batches grow with the evidence, so a long race is judged only a few dozen times.
            rounds = max(self._least_rounds - y.shape[1], 1, y.shape[1] // 4)
            for _ in range(min(rounds, self.left // _even(len(points)))):
                y = np.concatenate([y, self._round(points)[:, None]], axis=1)
            better, worse, lead = self._judge(y)
            if better.any():
                winner: Floats = points[1 + np.where(better, lead, np.inf).argmin()]
                return winner
            keep = np.append(True, ~worse)
            points, y = points[keep], y[:, :, keep]
        incumbent: Floats = points[0]
        return incumbent

    def _round(self, points: Floats) -> Floats:
        """Return each agent's value at each point."""
        size = _even(len(points))
        orders = np.array([rng.permutation(size) for rng in self._rngs])
        asked = orders % len(points)

        def probes(agents: slice, pairs: slice) -> Floats:
            return points[asked[agents, 2 * pairs.start : 2 * pairs.stop]]

        self.left, self._t = self.left - size, self._t + 1
        y = self._context.oracle.query(self._t, np.tile(points[0], (len(orders), 1)), probes, size)
        return np.take_along_axis(y, orders.argsort(axis=1), axis=1)[:, : len(points)]

    def _judge(self, y: Floats) -> tuple[Bools, Bools, Floats]:
        """Return which neighbours are better and which worse, and their leads.

        `y` is by agent, round and point. A point that has never worked for some agent is worse
        than any that has.
        """
        network, rounds = self._context.network, y.shape[1]
        known = ~np.isnan(leads := y[..., 1:] - y[..., :1])
        count = known.sum(axis=1)
        mean = np.where(known, leads, 0).cumsum(axis=1)[:, -1] / np.maximum(count, 1)
        squares = (np.where(known, leads - mean[:, None], 0) ** 2).cumsum(axis=1)[:, -1]
        own = [mean, squares / np.maximum(count * (count - 1), 1), count < min(rounds, 2)]
        pooled = network.mean(np.hstack([*own, np.isnan(y).all(axis=1)]))
        lead, variance, scarce = pooled[: 3 * mean.shape[1]].reshape(3, -1)
        failing = pooled[3 * mean.shape[1] :] > 0
        if failing[0]:
            return ~failing[1:], failing[1:] & (rounds >= _LEAST_ROUNDS), lead
        error = np.sqrt(variance / network.outline.agents)
        if not scarce.any() and (error <= _ROUNDING * np.abs(lead)).all() and lead.any():
            self._least_rounds = 1
        freedom = max(network.outline.agents * (rounds - 1), 1)
        # Student's quantiles, roughly, as multiples of the normal ones.
        error = np.where(scarce > 0, np.inf, error * (1 + 1.5 / freedom + 4 / freedom**2))
        tied = (error == 0) & (lead == 0) & (rounds >= _LEAST_ROUNDS or self._least_rounds == 1)
        return lead < -_BETTER * error, (lead > _WORSE * error) | failing[1:] | tied, lead


def _even(count: int) -> int:
    return count + count % 2
