"""The numbers that Auto keeps track of: the noise, the stiffness and the rate of failures."""

import math
from collections.abc import Collection

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.epoch import Readings

_TINY = 1e-60


class Gauges(Stateful):
    """Attributes:
    noise: the standard deviation of the mean of all agents' values at one point.
    wander: the same, judged from one step to the next, so that it includes any drift.
    cubic: from 0 to 1, how far the objective was from a parabola along the recent long moves.
    stiffness: the objective's curvature at the leading radius, as a multiple of the metric.
    """

    shared = ("noise", "wander", "cubic", "stiffness", "_weight", "_least", "_lost", "_pairs")

    def __init__(self, agents: int) -> None:
        self._agents = agents
        self.noise = self._least = _TINY
        self.stiffness, self.cubic = 1.0, 0.5
        self.wander = self._weight = self._lost = self._pairs = 0.0

    def hear(self, readings: Collection[Readings], memory: float) -> None:
        """Take in the central queries, beside at most `memory` older differences."""
        for some in readings:
            pairs = len(some.bends) * self._agents
            self._lost += some.centre_lost * pairs
            self._pairs += pairs
            # A mean absolute difference, unlike a variance, survives heavy tails.
            noise = some.jitter * math.sqrt(math.pi / self._agents) / 2
            self.blend(max(noise, 1e-14 * some.magnitude), pairs * some.heard, memory)
            memory += pairs

    def watch(self, values: Floats) -> None:
        """Take in the central values of consecutive steps around one anchor."""
        if len(values) > 1:
            wander = 1.25 * float(np.abs(np.diff(values)).mean())
            self.wander += (wander - self.wander) * min(1, len(values) / 4)
        else:
            self.wander *= 0.6

    @property
    def blur(self) -> float:
        """Return the variance of a value in a bend, whose queries lie further apart in time."""
        return self.noise**2 + max(self.wander**2 - 2 * self.noise**2, 0) / 6

    def blend(self, noise: float, weight: float, memory: float) -> None:
        """Take in an estimate of the noise that is worth `weight` differences."""
        kept = min(self._weight, memory)
        if weight >= 3 and noise < self.noise / 20:  # A spike, or a noisier place, is behind us.
            kept = 0
        if weight:
            self.noise = max((kept * self.noise + weight * noise) / (kept + weight), self._least)
            self._weight = kept + weight

    def begin(self, bend: float) -> None:
        """Start from probes of radius 1 that bend this much."""
        self.stiffness = bend
        # Without noise, probes stop shrinking long before rounding is all that they measure.
        self._least = max(1e-15 * bend, _TINY)

    def feel(self, seen: float, variance: float) -> None:
        """Take in a measured stiffness. A concave objective counts by its size."""
        estimate = abs(toward(self.stiffness, seen, variance, 0.1))
        self.stiffness = max(
            estimate, min(math.sqrt(variance), self.stiffness), self.stiffness / 30
        )

    def compare(self, rise: float, before: float, after: float, noise: float) -> bool:
        """Take in a move's rise and its slope at each end, and return whether they fit a parabola.

        Along a parabola the trapezium rule is exact.
        """
        bend, miss = abs(after - before), abs(rise - (before + after) / 2)
        if miss > 0.6 * bend + 3 * noise:  # No convex function misses by that much, so noise did.
            self.wander = max(self.wander, miss - bend / 2)
        elif miss > 3 * noise or bend > 100 * noise:
            seen = min(max(miss - 2 * noise, 0) / (0.02 * bend + noise), 1)
            self.cubic += (seen - self.cubic) * (0.8 if seen > self.cubic else 0.5)
        return miss < 0.03 * bend

    def overreached(self, some: Readings) -> bool:
        """Return whether probes failed more often than queries at the centre can explain."""
        rate, trials = self._lost / (self._pairs + 1), some.bends.size * self._agents
        unsure = max(rate, 1 / trials) / trials + rate / (self._pairs + 1)
        return bool(some.lost.mean() > rate + 0.005 + 2.5 * math.sqrt(unsure))


def toward(guess: float, seen: float, variance: float, leeway: float) -> float:
    """Move a guess toward a noisy measurement: all the way if the two clearly differ."""
    prior = max((seen - guess) ** 2 - 2 * variance, (leeway * guess) ** 2)
    return guess + (seen - guess) * prior / (prior + variance)
