"""A topology as the transports use it: whole for one process, or cut into one row a rank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.graphs.topology import Topology, spanning_tree
from mpizo.network.base import Outline

_SEARCH_BYTES = 2**27  # Finding the diameter may pass over this much, in under a second.


@dataclass(frozen=True, eq=False, repr=False)
class Row:
    """All that one rank keeps of the network."""

    outline: Outline
    neighbours: Ints
    weights: Floats
    own_weight: float
    links: Ints
    parent: int
    children: Ints
    depth: int
    diameter: int
    """A number of exchanges that takes news from any agent to all."""


class Layout:
    """A topology with its spanning tree and a number for each link."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        n, others = topology.agents, topology.indices
        self.parent, self.depth = spanning_tree(topology)
        self.owners = np.repeat(np.arange(n), np.diff(topology.indptr))
        self.links = np.minimum(self.owners, others) * n + np.maximum(self.owners, others)
        gershgorin = topology.diagonal - np.bincount(self.owners, np.abs(topology.weights), n)
        self.outline = Outline(
            agents=n,
            links=len(others) // 2,
            rho=topology.rho,
            lowest=float(np.clip(gershgorin.min(), -topology.rho, topology.rho)),
            negative=bool((topology.weights < 0).any() or (topology.diagonal < 0).any()),
            hub=int(np.argmin(self.depth)),
            height=int(self.depth.max()),
        )

    @cached_property
    def diameter(self) -> int:
        """The most links between two agents; in a huge graph, a bound of up to twice that."""
        n, others, bound = self.outline.agents, self.topology.indices, 2 * self.outline.height
        if bound * len(others) * n / 8 > _SEARCH_BYTES:
            return bound
        heard, rounds = np.packbits(np.eye(n, dtype=bool), axis=1), 0
        while (heard != heard[0]).any():
            heard |= np.bitwise_or.reduceat(heard[others], self.topology.indptr[:-1])
            rounds += 1
        return rounds

    def row(self, agent: int) -> Row:
        """Return one agent's share."""
        span = slice(*self.topology.indptr[agent : agent + 2])
        neighbours = self.topology.indices[span]
        return Row(
            outline=self.outline,
            neighbours=neighbours,
            weights=self.topology.weights[span],
            own_weight=float(self.topology.diagonal[agent]),
            links=self.links[span],
            parent=int(self.parent[agent]),
            children=neighbours[self.parent[neighbours] == agent],
            depth=int(self.depth[agent]),
            diameter=self.diameter,
        )
