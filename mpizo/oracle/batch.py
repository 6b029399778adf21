"""How objectives are queried, and the queries that a method asks for at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from mpizo.basics.arrays import Floats, Ints
from mpizo.oracle.noise import Noise

_CHUNK = 2**18  # The most numbers in the points that are built at once.

Probes: TypeAlias = Callable[[slice, slice], Floats]
"""Builds a new (agents, 2 * pairs, d) array of points for some agents and some of a step's pairs.

Points are built on demand: 2d of them do not fit in memory at large d, and the objective may keep
or change the ones that it is given.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Terms:
    """How the objective is queried."""

    budget: int
    cost: int
    """The queries of the longest step."""
    retries: int = 2
    vectorized: bool = False
    noise: Noise | None = None
    seed: int = 0
    seeds: str | None = None
    reserve: int = 0
    """The queries that are kept back for the final check."""
    maximize: bool = False
    shares: Floats | None = None
    """A factor on the values of each of this process's agents, unless all count alike."""
    layout: tuple[int, int] = (0, 1)
    """The scenarios in a query's `Reply.terms`, and the terms of each."""


class Batch(NamedTuple):
    """The queries under way. Each stage of the gateway is handed this, and none changes it.

    Attributes:
        t, x, probes: the step, the iterates, and what builds the points.
        number: that of the first query. Noise, seeds and rounding are functions of it.
        length: the queries of each agent, unless `counts` gives it fewer.
        final: whether they belong to a final check.
        seeds: those of the first tries, one row an agent, if the objective takes any.
        offsets: gives what rounds the integer variables of some agents and pairs, if there are any.
    """

    t: int
    x: Floats
    probes: Probes
    number: int
    length: int
    counts: Ints | None = None
    final: bool = False
    seeds: Ints | None = None
    offsets: Callable[[slice, slice], Floats] | None = None

    def size(self, i: int) -> int:
        """Return how many queries agent `i` makes."""
        return self.length if self.counts is None else int(self.counts[i])

    def point(self, i: int, k: int) -> Floats:
        """Return the point of agent `i`'s query `k`."""
        point: Floats = self.probes(slice(i, i + 1), slice(k // 2, k // 2 + 1))[0, k % 2]
        return point


def cut(agents: int, count: int, variables: int) -> list[tuple[slice, slice]]:
    """Return the agents and pairs of each chunk of a batch."""
    pairs, width = count // 2, 2 * variables
    rows = max(1, min(pairs, _CHUNK // width))
    group = max(1, _CHUNK // (width * max(pairs, 1)))
    return [
        (slice(i, min(i + group, agents)), slice(k, min(k + rows, pairs)))
        for i in range(0, agents, group)
        for k in range(0, pairs, rows)
    ]
