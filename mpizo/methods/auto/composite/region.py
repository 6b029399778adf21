"""How far the probes and the steps may go."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.domains.space import Space
from mpizo.methods.auto.algebra import diagonal, total
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.averages import Averages
from mpizo.methods.auto.composite.regression import Quadratics
from mpizo.methods.base import Context


def is_guessed(space: Space) -> Bools:
    """Return the variables that start at 0, which tells nothing of their size."""
    return np.asarray((np.abs(space.start) <= c.TINY) & ~space.log[space.free])


class Region(Stateful):
    """Each variable's scale, and in units of that the probes' radius and the trust region's.

    Attributes:
        size: how large each variable is, or its bounds suggest.
        shape: the scale over the size. It is below 1 where a variable bends much more than others.
    """

    per_agent = ("size", "shape", "radius", "trust")
    _least_radius, _growth, _backtrack = c.LEAST_RADIUS, c.GROWTH, c.BACKTRACK

    def __init__(self, context: Context, averages: Averages) -> None:
        space, m = context.space, len(context.network.local)
        self._space, self._averages, self._log = space, averages, space.log[space.free]
        start, span = np.abs(space.start) * ~self._log, space.ceiling - space.floor
        ranged, start = (span < c.WIDEST) & (span > 0), np.where(start > c.TINY, start, 0)
        # A start near 0 may be so by chance, so its bounds and the other variables count too.
        size = np.maximum(start, np.where(ranged, np.minimum(span / 4, start.max() or np.inf), 0))
        size = np.where(self._log, c.LOG_SIZE, np.where(size > 0, size, 1))
        if context.warm is not None:  # An earlier answer may be near 0 by chance too.
            size = np.fmax(size, context.warm.sizes)
        self._unknown = is_guessed(space)
        self._largest = np.where(ranged, span, c.WIDEST * size)
        self.size, self.shape = (
            np.tile(np.minimum(size, self._largest), (m, 1)),
            np.ones((m, space.dim)),
        )
        self.radius, self.trust = np.full((m, 1), c.FIRST_RADIUS), np.full((m, 1), c.FIRST_TRUST)

    @property
    def scale(self) -> Floats:
        return np.asarray(self.size * self.shape)

    def widths(self, x: Floats) -> Floats:
        """Return how far the probes around `x` reach along each variable."""
        space, steps = self._space, self._space.resolution(x)
        radius = np.maximum(self.radius, c.FOLLOW * self._whole_step(steps))
        least = steps * np.where(space.integer, 1, c.SIGNIFICANT) + c.JITTER * np.abs(x)
        most = (space.upper - space.lower) / 2
        return np.asarray(np.maximum(np.minimum(radius * self.scale, most), least))

    def reach(self, x: Floats, stuck: Bools) -> Floats:
        """Return the trust region's half-widths.

        Unless `stuck`, an integer may move by 1, and the others as far as they need to follow it.
        """
        steps = self._space.resolution(x) * self._space.integer * ~stuck[:, None]
        trust = np.maximum(self.trust, c.GROWTH * self._whole_step(steps))
        return np.asarray(np.maximum(trust * self.scale, 1.5 * steps))

    def _whole_step(self, steps: Floats) -> Floats:
        longest = (steps * self._space.integer / self.size).max(axis=1, keepdims=True)
        return np.asarray(np.minimum(longest, c.FIRST_TRUST / c.GROWTH))

    def stride(self, move: Floats) -> Floats:
        return np.asarray(np.abs(move / self.scale).max(axis=1, keepdims=True))

    def judge(
        self, move: Floats, hoped: Floats, gain: Floats, error: Floats, rejected: Bools
    ) -> None:
        """Adapt the trust region to how well a move was foreseen. `hoped` is NaN for no move."""
        trust, stride = self.trust[:, 0], self.stride(move)[:, 0]
        grown = np.where(
            gain + error > c.GOOD * hoped, np.maximum(trust, self._growth * stride), trust
        )
        # Where noise hides the gain, the model is known to hold as far as the probes reach.
        settled = np.maximum(np.minimum(trust, c.GROWTH * stride), self.radius[:, 0])
        new = np.where(hoped > c.DECISIVE * error, grown, settled)
        new = np.where(
            rejected | (gain + c.DECISIVE * error < c.POOR * hoped), self._backtrack * stride, new
        )
        self.trust = np.where(np.isnan(hoped), trust, np.maximum(new, c.LEAST_RADIUS))[:, None]

    def adapt(
        self,
        models: Quadratics,
        signals: Floats,
        shares: Floats,
        move: Floats,
        counts: Floats,
        blocked: Bools,
        lost: Bools,
        who: Bools,
    ) -> Floats:
        """Choose the radius for these agents' next designs, and return the factor on it.

        It tends to where the misfit of the Lagrangian is a share of its noise, but follows a long
        `move`. `signals` are the squares of the functions' changes over a radius, `shares` the
        weights of their variances in the Lagrangian's, and `counts` the values that a point gets.
        """
        parts = models.noise / counts[:, None], models.rough, models.misfit, signals
        noise, rough, misfit, signal = (
            np.abs(one[:, None]) for one in self._averages.mean(*(total(shares * p) for p in parts))
        )
        factor = (c.MISFIT * (noise + c.ROUGH * rough) / (misfit + c.TINY)) ** (1 / 6)
        # However large the misfit, the probes must show a signal.
        visible = (c.DECISIVE * noise / (signal + c.TINY)) ** (1 / 4)
        factor = np.fmax(np.fmax(factor, visible), c.FOLLOW * self.stride(move) / self.radius)
        factor = np.where(lost[:, None] | (signal == 0), c.WIDEN, factor)
        factor = np.where(blocked[:, None], np.fmin(visible, 1), factor)
        radius = self.radius * np.clip(factor, c.SHRINK, c.WIDEN)
        radius = np.where(
            who[:, None], np.clip(radius, self._least_radius, c.MOST_RADIUS), self.radius
        )
        factor, self.radius = radius / self.radius, radius
        return np.asarray(factor)

    def rescale(
        self, models: Quadratics, weights: Floats, x: Floats, lost: Bools, who: Bools
    ) -> None:
        """Narrow a variable that bends far more than others, and widen one that shows nothing."""
        bends, error = np.abs(diagonal(models.H)), np.sqrt(models.bend)[..., None]
        doubts = np.abs(diagonal(models.covariance)[..., 1:])
        shows = (models.g**2 > c.SIGNIFICANT**2 * doubts) | (bends > c.SIGNIFICANT * error)
        rises = (np.abs(weights)[..., None] * (bends + error / c.UNEVEN)).sum(axis=1)
        (rises,), seen = self._averages.mean(rises), self._averages.anyone(shows.max(axis=1))
        logs = np.log(np.abs(rises) + c.TINY)
        ratio = np.exp(logs - logs.mean(axis=1, keepdims=True))
        change = np.minimum((c.UNEVEN / ratio) ** (1 / 4), np.maximum(ratio ** (-1 / 8), 1))
        shape = np.minimum(self.shape * np.clip(change, c.SHRINK, c.WIDEN), 1)
        blind = (~seen | lost[:, None]) & (self.radius * self.shape * c.WIDEN > c.MOST_RADIUS)
        size = np.maximum(self.size * np.where(blind, c.GROWTH, 1), np.abs(x) * ~self._log)
        self.shape = np.where(who[:, None], shape, self.shape)
        self.size = np.where(who[:, None], np.minimum(size, self._largest), self.size)

    def oversized(self, unseen: Bools) -> Bools:
        """Return the variables whose guessed size may be why all their probes have failed."""
        guessed = self._unknown & ~self._space.integer & (self.scale > c.SMALLEST)
        return np.asarray(guessed & unseen)

    def narrow(self, oversized: Bools, scale: Floats) -> None:
        """Make these variables far smaller than the `scale` that they were probed with."""
        self.size = np.where(oversized, scale / c.NARROW, self.size)
        self.shape = np.where(oversized, 1, self.shape)

    def mix(self) -> None:
        """Average the agents' regions, as logarithms so that they stay positive."""
        logs = self._averages.mean(*(np.log(getattr(self, name)) for name in self.per_agent))
        for name, logarithm in zip(self.per_agent, logs, strict=True):
            setattr(self, name, np.exp(logarithm))
