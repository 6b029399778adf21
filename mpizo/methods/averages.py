"""Running averages of each agent's iterates x(1), x(2), ..., where x(1) is the start."""

from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Names, Stateful


class Average(Stateful):
    """The plain mean."""

    per_agent: ClassVar[Names] = ("total",)

    def __init__(self, start: Floats) -> None:
        self.total = start.copy()

    def add(self, count: int, x: Floats) -> None:
        """Take in x(count)."""
        self.total += x

    def value(self, count: int) -> Floats:
        """Return the average after x(count)."""
        return self.total / count


class WeightedAverage(Average):
    """The mean with weight t on x(t)."""

    def add(self, count: int, x: Floats) -> None:
        self.total += count * x

    def value(self, count: int) -> Floats:
        return self.total / (count * (count + 1) / 2)


class TailAverage(Average):
    """The mean of the last half.

    The running total is marked at the middle of the planned run, which makes that run's answer
    exact. Marks a factor of about 1.3 apart serve a run that ends elsewhere, in constant memory.
    """

    per_agent = ("total", "marks")
    shared = ("counts",)

    def __init__(self, start: Floats, planned: int) -> None:
        super().__init__(start)
        self._middle = planned // 2
        self.counts = np.array([1])
        self.marks = start[:, None].copy()

    def add(self, count: int, x: Floats) -> None:
        self.total += x
        leading, rest = divmod(count, 1 << max(0, count.bit_length() - 3))
        if count == self._middle or (rest == 0 and leading != 7):
            recent = self.counts >= count // 3
            self.counts = np.append(self.counts[recent], count)
            self.marks = np.concatenate([self.marks[:, recent], self.total[:, None]], axis=1)

    def value(self, count: int) -> Floats:
        if count == 1:
            return self.total.copy()
        k = np.argmin(np.abs(self.counts - count // 2))
        mean: Floats = (self.total - self.marks[:, k]) / (count - self.counts[k])
        return mean
