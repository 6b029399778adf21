"""The orthonormal directions of a step, which all agents draw alike from the run's seed.

Most frames are Hartley matrices with their columns shuffled and signed. No entry of one is above
sqrt(2 / d), so its rows make the most of a box, and reach least far along any one variable, which
is what the cubic bias grows with. Nothing here needs d x d numbers at once.
"""

import math

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.streams import Purpose, Stream, uniform
from mpizo.methods.auto import constants as c

_FEWEST_HARTLEY = 6  # Shuffles of a smaller Hartley matrix are too few to reveal a Hessian.


class Frames:
    """Holds the frame of one step. An agent that is still surveying uses the axes instead.

    Attributes:
        radii: the multiple of the probe width along each direction, 1 or `WIDE`.
        peak: no entry of a direction is much larger.
    """

    def __init__(self, seed: int, d: int) -> None:
        self._d, self._all = d, np.arange(d)
        self._draws = Stream(seed, Purpose.FRAMES, [0], 1, 3 * d + _FEWEST_HARTLEY**2, uniform)
        angles = 2 * np.pi * self._all / d
        self._waves = (np.cos(angles) + np.sin(angles)) / math.sqrt(d)
        self.peak = min(1.0, math.sqrt(2 / d))

    def draw(self, t: int, axes: Bools) -> None:
        d, draws = self._d, self._draws.at(t)[0]
        self.axes, self._any_axes = axes, bool(axes.any())
        self.radii = np.where((draws[:d] < c.WIDE_SHARE) & ~axes[:, None], c.WIDE, 1.0)
        self._order, self._signs = draws[d : 2 * d].argsort(), np.sign(draws[2 * d : 3 * d] - 0.5)
        self._matrix = None
        if d < _FEWEST_HARTLEY:
            self._matrix = np.linalg.qr(draws[3 * d :][: d * d].reshape(d, d) - 0.5)[0]
            self._matrix *= self._signs[:, None]
        elif d <= c.MOST_DENSE:
            self._matrix = self._hartley(self._all)

    def _hartley(self, k: Ints) -> Floats:
        return np.asarray(self._waves.take(k[..., None] * self._order % self._d) * self._signs)

    def rows(self, agents: slice, k: Ints) -> Floats:
        """Return the directions numbered `k`, which has a row for each of these agents."""
        rows = self._hartley(k) if self._matrix is None else self._matrix[k]
        if self._any_axes:
            rows = np.where(self.axes[agents, None, None], k[..., None] == self._all, rows)
        return rows

    def along(self, z: Floats) -> Floats:
        """Return each agent's vector's components along the directions."""
        if self._matrix is None:
            spread = np.empty_like(z)
            spread[:, self._order] = z * self._signs
            components = _hartley_transform(spread)
        else:
            components = (z[:, None] @ self._matrix.T)[:, 0]
        return np.where(self.axes[:, None], z, components)

    def combine(self, components: Floats) -> Floats:
        """Return the vectors that have these components."""
        if self._matrix is None:
            z = _hartley_transform(components)[:, self._order] * self._signs
        else:
            z = (components[:, None] @ self._matrix)[:, 0]
        return np.where(self.axes[:, None], components, z)


def _hartley_transform(values: Floats) -> Floats:
    spectrum = np.fft.fft(values, norm="ortho")
    return np.asarray(spectrum.real - spectrum.imag)
