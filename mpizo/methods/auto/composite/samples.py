"""The latest points that each agent has queried, with the mean and the scatter of their values."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.state import Stateful
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.regression import Data


class Samples(Stateful):
    """A ring of places. A design takes over the oldest, and adds to them for as long as it lasts.

    Attributes:
        counts, means, squares: each point's values, their mean, and their squared deviations.
        blocks: equal for points that were queried together, and so may have shared seeds.
        first: where the latest design begins, in a count that never wraps.
        used: how many points of it have been queried.
        noisy: whether each function has ever given two values at one point.
    """

    per_agent = ("points", "counts", "means", "squares", "blocks", "first", "used", "noisy")

    def __init__(self, m: int, d: int, functions: int) -> None:
        size = (2 * d + 2) * max(c.FEWEST_DESIGNS, min(c.DESIGNS, c.MOST_POINTS // (2 * d + 2)))
        self.points, self.counts = np.zeros((m, size, d)), np.zeros((m, size))
        self.means, self.squares = np.zeros((2, m, size, functions))
        self.blocks = np.zeros((m, size), int)
        self.first, self.used = np.zeros((2, m), int)
        self.noisy = np.zeros((m, functions), bool)

    def places(self, i: int, length: int) -> Ints:
        return np.asarray((self.first[i] + np.arange(length)) % self.counts.shape[1])

    def lay(self, i: int, points: Floats) -> None:
        """Begin a design of agent `i`. Its first point is queried with seeds of its own."""
        self.first[i] += self.used[i]
        self.used[i], places = len(points), self.places(i, len(points))
        self.points[i, places], self.blocks[i, places] = points, self.first[i] + 1
        self.blocks[i, places[0]] = self.first[i]
        self.counts[i, places] = 0

    def add(self, i: int, places: Ints, values: Floats) -> None:
        """Take in a row of `values` for each of these places, but for those that were lost."""
        for place, row in zip(places.tolist(), values, strict=True):
            if not np.isnan(row[0]):
                if not self.counts[i, place]:
                    self.means[i, place] = self.squares[i, place] = 0
                self.counts[i, place] += 1
                change = row - self.means[i, place]
                self.means[i, place] += change / self.counts[i, place]
                self.squares[i, place] += change * (row - self.means[i, place])

    def screen(self, i: int, equality: Bools) -> None:
        """Drop the design's points at which some function leaps far beyond all earlier values.

        Such a point lies at a pole or on a wall, and no polynomial could pass through it and
        still hold nearby. It counts as one that failed.
        """
        places, earlier = self.places(i, self.used[i]), self.counts[i] > 0
        earlier[places] = False
        if earlier.any():
            low, high = self.means[i, earlier].min(axis=0), self.means[i, earlier].max(axis=0)
            values = self.means[i, places]
            leaps = np.maximum(values - high, (low - values) * equality)
            matters = (values > 0) | equality | (np.arange(len(low)) == 0)
            varied = high - low > c.JITTER * np.abs(high)
            wild = (leaps > c.WILD * (high - low)) & varied & matters
            self.counts[i, places[wild.any(axis=1)]] = 0

    def unseen(self) -> Bools:
        """Return the variables that the latest design has moved, and no point with a value has."""
        unseen = np.zeros(self.points[:, 0].shape, bool)
        for i, used in enumerate(self.used.tolist()):
            if len(worked := self.points[i, self.counts[i] > 0]):
                moved = (self.points[i, self.places(i, used)] != worked[0]).any(axis=0)
                unseen[i] = moved & (worked == worked[0]).all(axis=0)
        return unseen

    def spread(self) -> Floats:
        """Return how far each function's values in the latest design lie apart."""
        spreads = np.zeros(self.noisy.shape)
        for i, used in enumerate(self.used.tolist()):
            places = self.places(i, used)
            if len(values := self.means[i, places[self.counts[i, places] > 0]]):
                spreads[i] = np.ptp(values, axis=0)
        return spreads

    def compare(self, i: int, places: Ints) -> None:
        """Note which functions differ among these places of one point, or among their repeats."""
        means, rounding = self.means[i, places], c.ROUNDING * np.abs(self.means[i, places[0]])
        apart = np.abs(means - means[0]) + np.sqrt(self.squares[i, places])
        self.noisy[i] |= (apart > rounding).any(axis=0)

    def near(self, i: int, origin: Floats, widths: Floats) -> tuple[Ints, Floats]:
        """Return the places that a fit around `origin` can use, and their points in `widths`."""
        z = (self.points[i] - origin) / widths
        at = np.flatnonzero((self.counts[i] > 0) & (np.abs(z).max(axis=1) < c.FURTHEST))
        return at, z[at]

    def around(self, i: int, origin: Floats, widths: Floats) -> Data:
        """Return agent `i`'s samples for a fit. With none, that is one 0 at the origin."""
        at, z = self.near(i, origin, widths)
        counts, blocks = self.counts[i, at], self.blocks[i, at]
        means, squares = self.means[i, at].T, self.squares[i, at].T
        if not len(at):
            z, counts, blocks = np.zeros((1, len(origin))), np.ones(1), np.zeros(1, int)
            means, squares = np.zeros((2, len(means), 1))
        return Data(z, counts, blocks, means, squares, means > np.inf, np.zeros(len(means)))

    def nearest(self, x: Floats) -> Floats:
        """Return each agent's values at the point that it has queried nearest to its `x`."""
        apart = np.where(self.counts > 0, np.abs(self.points - x[:, None]).max(axis=-1), np.inf)
        return np.asarray(self.means[np.arange(len(x)), apart.argmin(axis=1)])
