"""A topology as the transports use it: whole for one process, or cut into one row a rank."""

from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.graphs.topology import Topology, spanning_tree
from mpizo.network.base import Outline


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


class Layout:
    """A topology with its spanning tree and a number for each link."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        n, others = topology.agents, topology.indices
        self.parent, self.depth = spanning_tree(topology)
        self.owners = np.repeat(np.arange(n), np.diff(topology.indptr))
        self.links = np.minimum(self.owners, others) * n + np.maximum(self.owners, others)
        self.outline = Outline(
            agents=n,
            links=len(others) // 2,
            rho=topology.rho,
            negative=bool((topology.weights < 0).any() or (topology.diagonal < 0).any()),
            hub=int(np.argmin(self.depth)),
            height=int(self.depth.max()),
        )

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
        )
