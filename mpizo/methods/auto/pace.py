"""How far Auto moves, and how much evidence it gathers before each move."""

import math

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.metric import Metric

_MOST_BOOST = 30.0


class Pace(Stateful):
    """Attributes:
    trust: the longest stride of a move.
    length: the steps of an epoch.
    path: the recent moves, added up with fading weights.
    drift: how steadily new gradients have pointed along the path; near N(0, 1) by chance.
    boost: how much flatter than the metric the objective is taken to be along the path. A
        straight probe overstates the curvature along a curved valley.
    sureness: the squared error that the anchor is thought to have, once it has come to rest.
    """

    shared = ("trust", "length", "path", "drift", "boost", "sureness", "_last")

    def __init__(self, dim: int, longest: int) -> None:
        self._longest = longest
        self.trust = 1.5 * math.sqrt(dim)
        self.length, self.drift, self.boost = 1.0, 0.0, 1.0
        self.sureness = math.inf
        self.path = self._last = np.zeros(dim)

    @property
    def drifting(self) -> bool:
        return self.drift > 1.5

    @property
    def swinging(self) -> bool:
        return self.drift < -3

    def rate(self, stride: float, overshoot: float) -> None:
        """Adjust the trust after a move, given the new slope along it over minus the old one."""
        if overshoot > 0.5:
            self.boost = max(self.boost / (1 + overshoot), 1.0)
        if stride > self.trust / 2:
            if overshoot < 0.1 and not self.swinging:
                self.trust *= 7.5 if overshoot < -0.9 else 2.5
            elif overshoot >= 0.5:
                self.trust *= 0.6

    def retreat(self, stride: float) -> None:
        """Take note that the last move went too far, and was cut back to this stride."""
        self.trust = stride or self.trust
        self.drift, self.boost = min(self.drift, 0.0), 1.0

    def setback(self, error: float) -> float:
        """Return how much to shorten a move whose estimate is far less sure than the last."""
        self.sureness = min(error, 4 * self.sureness)
        return error / self.sureness if self.sureness else 1.0

    def follow(self, pull: Floats, metric: Metric, free: int, boosting: bool) -> None:
        """Take in the newest evidence on the gradient, whitened, in `free` coordinates."""
        path = metric.whiten(self.path)
        size = math.sqrt((pull @ pull) * (path @ path))
        if size > 0:
            score = min(max(-math.sqrt(free) * float(pull @ path) / size, -3), 3)
            self.drift = 0.7 * (self.drift + score)
            self.boost *= math.exp(0.25 * (score - 0.5))
        self.boost = min(max(self.boost, 1.0), _MOST_BOOST) if boosting else 1.0

    def moved(self, t: int, move: Floats, metric: Metric, clear: bool, cubic: float) -> None:
        """Set the next epoch's length after a move, which was `clear` of the noise or not.

        Off a quadratic (see `Gauges.cubic`) more moves are needed, so epochs grow more slowly.
        """
        now, before = metric.whiten(move), metric.whiten(self._last)
        reversed_ = now @ before < 0 and 4 * now @ now > before @ before
        if self.swinging and reversed_ and clear:
            self.trust = min(self.trust, 0.6 * metric.stride(move))
        if self.drifting:
            self.length /= 1.3 if self.drift > 2.5 else 1
        elif not clear:
            self.length *= 2.0
        elif reversed_:
            self.length *= 1.2  # Moves that reverse without shrinking chase noise not yet known.
        else:
            self.length /= 1.3
        self.length = min(max(self.length, 1.0), self._longest, max(2, t * (0.8 - 0.55 * cubic)))
        self.path, self._last = 0.7 * self.path + move, move
