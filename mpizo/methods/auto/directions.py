"""The orthonormal directions of a step and their radii, which all agents draw alike.

Most are the rows of a Hartley matrix with its columns shuffled and signed. No entry of one is above
sqrt(2 / k), so its rows make the most of a box, and reach least far along any one variable, which
is what the cubic bias grows with.
"""

import math

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.streams import Purpose, Stream, uniform

_FEWEST_HARTLEY = 6  # Shuffles of a smaller Hartley matrix are too few to reveal a Hessian.


class Directions:
    """No entry of a direction is much larger than `peak`."""

    def __init__(self, seed: int, k: int) -> None:
        self._k, self._all = k, np.arange(k)
        self._draws = Stream(seed, Purpose.FRAMES, [0], 1, 3 * k + _FEWEST_HARTLEY**2, uniform)
        angles = 2 * np.pi * self._all / k
        self._waves = (np.cos(angles) + np.sin(angles)) / math.sqrt(k)
        self.peak = min(1.0, math.sqrt(2 / k))

    def at(self, t: int) -> tuple[Floats, Floats]:
        """Return the directions of step `t` as rows, and for each a uniform number from 0 to 1."""
        k, draws = self._k, self._draws.at(t)[0]
        lots, signs = (draws[0] + self._all / k) % 1, np.sign(draws[2 * k : 3 * k] - 0.5)
        if k < _FEWEST_HARTLEY:
            rows = np.linalg.qr(draws[3 * k :][: k * k].reshape(k, k) - 0.5)[0]
            return rows * signs[:, None], lots
        places = np.outer(draws[:k].argsort(), draws[k : 2 * k].argsort()) % k
        return self._waves.take(places) * signs, lots
