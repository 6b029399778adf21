"""Dynamic average consensus on the agents' models.

An agent's model of its own objective is its model of the mean plus a quadratic `offset`. It takes
that offset off its values, so an inexact mix has nothing to leak. The offsets change only by what
the mix moves between neighbours. Their sum thus stays 0, whatever each agent's filter does, and
the models of the mean converge to the mean of the agents' own.
"""

import math

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import mean, norm, times, total
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.ellipsoid import Ellipsoid
from mpizo.methods.auto.evidence import Design, Evidence, Values
from mpizo.methods.auto.model import Model
from mpizo.network.base import Network


class Tracking(Mixed):
    """Quadratics are kept in coordinates that all share: the slope at the start, then H's triangle.

    Attributes:
        residue: a copy of the offsets that is mixed until only their mean is left. That is
            rounding error, which matters once the slopes have fallen by many decades.
        others: where the agents that this one last heard from were.
    """

    per_agent = ("offset", "residue", "others")
    averaged = ("residue",)

    def __init__(self, network: Network, start: Floats) -> None:
        m, self._start, self._k = len(network.local), start, start.shape[-1]
        self._alone, self._upper = network.outline.agents == 1, np.tri(self._k, dtype=bool).T
        size = 0 if self._alone else self._k * (self._k + 3) // 2
        self.offset, self.residue = np.zeros((2, m, len(start), size))
        self.others = np.tile(start, (m, 1, 1))
        left = 1 - (1 - network.contraction) * (1 - network.gossip.drop)
        self._nearly_exact = left <= c.EPSILON
        # What the mix leaves of the residue is an error in the offsets, and is slow to be relearnt.
        least = c.EPSILON**3
        self._period = math.ceil(math.log(least, min(max(left, least), 1 - c.ROUNDING)))

    def predict(self, design: Design, ellipsoid: Ellipsoid) -> Values:
        """Return the offset's part in the step's values."""
        if self._alone:
            return Values(*np.zeros((3, 1, 1)))
        (g, H), V, s = self._unpack(self.offset, design.centre, ellipsoid), design.V, design.s
        self._stiffness = c.TIE * np.sqrt(mean(total(H * H))) + norm(g)
        rise = total(total((g - times(H, s) / 2) * s))[:, None]
        used = ~design.axes[..., None]
        return Values(times(V, g) * used, total(V @ H * V) / 2 * used, rise)

    def complete(self, H: Floats, design: Design, evidence: Evidence) -> Floats:
        """Return the nearest change of the offset's `H` that explains the agent's own values.

        The filter's gain leaves an error, which grows as the probes widen. Its place is taken by
        one agent's noise, so this is done only where the mix is nearly exact.
        """
        if self._alone or not self._nearly_exact:
            return H
        V, left = design.V, evidence.own_even - total(design.V @ H * design.V) / 2
        weights = 2 * left * (evidence.even_count > 0) / design.r**4
        return np.asarray(H + V.mT @ (V * weights[..., None]))

    def learn(self, g: Floats, H: Floats, centre: Floats, model: Model, anew: Bools) -> None:
        """Note what the agent's own values add to the offset, or put in its place if `anew`."""
        if not self._alone:
            self._own = self._pack(g, H, centre, model.ellipsoid) - self.offset * anew[..., None]

    def tie(self, leak: Floats) -> Floats:
        """Return the curvature of a proximal term that holds an agent near the `others`.

        Far from them, its objective less its offset may not be convex, or may fall without limit.
        The term outweighs the offset's curvature, and its slope within a radius. With an exact mix
        it is 0.
        """
        return np.zeros((1, 1, 1)) if self._alone else (leak * self._stiffness)[..., None]

    def message(self, model: Model, anchor: Floats, waiting: Bools) -> Floats:
        """Return the model of the mean, as the agent's own values alone would have changed it."""
        own = np.where(waiting[..., None], 0, self._own)
        return np.asarray(self._pack(model.g, model.H, anchor, model.ellipsoid) + own)

    def receive(self, t: int, sent: Floats, mixed: Floats, model: Model, anchor: Floats) -> None:
        """Make the mixed message the model, and keep what the mix took from it."""
        model.g, model.H = self._unpack(mixed, anchor, model.ellipsoid)
        self.offset = self.offset + sent - mixed
        if t % self._period == 0:
            self.offset = self.residue = self.offset - self.residue

    def locate(self, u: Floats, x: Floats, taken: Floats) -> None:
        """Find the others from the mix of `u` into `x`, in which their weight was `taken`."""
        way = (x - u) / np.clip(taken[..., None], c.EPSILON, 1)
        self.others = np.where(taken[..., None] > c.EPSILON, u + way, self.others)

    def _pack(self, g: Floats, H: Floats, origin: Floats, ellipsoid: Ellipsoid) -> Floats:
        """Return the quadratic that has these whitened coefficients around `origin`."""
        H = ellipsoid.inverse.mT @ H @ ellipsoid.inverse
        slope = ellipsoid.expand_slope(g) - times(H, origin - self._start)
        return np.concatenate([slope, H[..., self._upper]], axis=-1)

    def _unpack(
        self, packed: Floats, origin: Floats, ellipsoid: Ellipsoid
    ) -> tuple[Floats, Floats]:
        H = np.empty(ellipsoid.L.shape)
        H[..., self._upper] = H.mT[..., self._upper] = packed[..., self._k :]
        slope = packed[..., : self._k] + times(H, origin - self._start)
        return ellipsoid.whiten_slope(slope), ellipsoid.L.mT @ H @ ellipsoid.L
