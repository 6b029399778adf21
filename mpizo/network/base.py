"""What the loop asks of a network, whichever transport carries it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.streams import Purpose, Stream, uniform

T = TypeVar("T", float, Floats)


@dataclass(frozen=True, eq=False, repr=False)
class Gossip:
    """How a step mixes.

    Attributes:
        rounds: exchanges a step; more than one are combined by Chebyshev's recurrence.
        drop: the probability that a link is down for a step.
        seed: decides which links are down.
        ripple: if given, the polynomial shrinks most disagreement to this share, even where
            that slows the slowest. No disagreement then changes its sign and keeps its size.
    """

    rounds: int = 1
    drop: float = 0.0
    seed: int = 0
    ripple: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Outline:
    """The few facts about the whole graph that every agent knows."""

    agents: int
    links: int
    rho: float
    lowest: float
    """A lower bound on W's eigenvalues."""
    negative: bool
    """Whether W has a negative entry."""
    hub: int
    """The root of the spanning tree that agreements travel along."""
    height: int
    """That tree's height."""


class Network(ABC):
    """The links of the agents in this process. Arrays have one row for each of them.

    Attributes:
        local: which agents these are.
        overshoots: whether `mix` can leave the convex hull of its inputs.
        contraction: the most that `mix` leaves of a disagreement, with all links up.
        waited: seconds spent waiting for neighbours.
    """

    def __init__(self, outline: Outline, local: range, links: Ints, gossip: Gossip) -> None:
        """`links` has a number for each end of a link here; both ends have the same."""
        self.outline, self.local, self.gossip = outline, local, gossip
        self.overshoots = outline.negative or gossip.rounds > 1
        self.waited = 0.0
        self._shift, spread = _interval(outline, gossip)
        self._momenta = _chebyshev(spread, gossip.rounds)
        slowest = (outline.rho - self._shift) / (1 - self._shift)
        self.contraction = abs(self._polynomial(1.0, lambda value: slowest * value))
        self._luck, self._luck_step = None, -1
        if gossip.drop > 0 and len(links):
            distinct, self._ends = np.unique(links, return_inverse=True)
            self._luck = Stream(
                gossip.seed, Purpose.LINKS, distinct.tolist(), outline.links, 1, uniform
            )

    def mix(self, t: int, u: Floats) -> Floats:
        """Return W u for step `t`, or the Chebyshev polynomial of W for several rounds.

        Rows may have any width. Each width keeps buffers of its own, so a run should use few.
        """
        if self._luck is not None and t != self._luck_step:
            self._luck_step = t
            self._keep(self._luck.at(t)[self._ends, 0] >= self.gossip.drop)
        if not (self._shift or self._momenta):
            return self._average(u)
        return self._polynomial(u, self._shifted if self._shift else self._average)

    def _polynomial(self, u: T, times: Callable[[T], T]) -> T:
        x = times(u)
        for momentum in self._momenta:
            u, x = x, u + momentum * (times(x) - u)
        return x

    def _shifted(self, u: Floats) -> Floats:
        return u + (self._average(u) - u) / (1 - self._shift)

    def mean(self, values: Floats) -> Floats:
        """Return the exact mean of all agents' rows, the same on every agent."""
        return self.agree(values, lambda mean: mean, values.shape[1])

    @abstractmethod
    def agree(self, values: Floats, decide: Callable[[Floats], Floats], size: int) -> Floats:
        """Return `decide(mean of all agents' rows)`, which has `size` entries, on every agent.

        Sums travel up a spanning tree of the graph and the decision travels down it. Only the
        hub calls `decide`: agents on unlike processors would round differently, and a decision
        that differs can never be mended by gossip.
        """

    @abstractmethod
    def highest(self, values: Floats) -> Floats:
        """Return the entrywise maximum of every process's vector, passed along the links."""

    @abstractmethod
    def _average(self, u: Floats) -> Floats:
        """Return W u: one exchange with the neighbours."""

    @abstractmethod
    def _keep(self, up: Bools) -> None:
        """Use only these links. An agent keeps the weight of a link that is down."""


def _interval(outline: Outline, gossip: Gossip) -> tuple[float, float]:
    """Return the centre c of the eigenvalues to damp, and their spread in (W - c) / (1 - c)."""
    if gossip.ripple is None:
        return 0.0, outline.rho
    low, high = outline.lowest, outline.rho
    widest = 1 / math.cosh(math.acosh(1 / gossip.ripple) / gossip.rounds)
    spread = min((high - low) / (2 - high - low), widest)
    return min((low + spread) / (1 + spread), 0.0 if gossip.rounds == 1 else 1.0), spread


def _chebyshev(rho: float, rounds: int) -> list[float]:
    """Return the weights that make `rounds` rounds equal T_k(W / rho) / T_k(1 / rho)."""
    momenta, momentum = [], 2.0
    for _ in range(rounds - 1):
        momentum = 1 / (1 - rho**2 * momentum / 4)
        momenta.append(momentum)
    return momenta
