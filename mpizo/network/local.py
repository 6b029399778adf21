"""All agents in one process, mixed by a sparse W.

Sums are taken in the same order as on MPI, so that both give the same bits.
"""

from collections.abc import Callable

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.network.base import Gossip, Network
from mpizo.network.layout import Layout


class LocalNetwork(Network):
    def __init__(self, layout: Layout, gossip: Gossip) -> None:
        topology, n = layout.topology, layout.outline.agents
        super().__init__(layout.outline, range(n), layout.links, gossip)
        self._layout = layout
        self._own = topology.diagonal[:, None]
        order = np.argsort(layout.depth, kind="stable")
        self._levels = np.split(order, np.cumsum(np.bincount(layout.depth))[:-1])[:0:-1]
        if n > 1:
            from scipy.sparse import csr_array

            entries = (topology.weights.copy(), topology.indices, topology.indptr)
            self._others = csr_array(entries, shape=(n, n))

    def agree(self, values: Floats, decide: Callable[[Floats], Floats], size: int) -> Floats:
        sums = values.copy()
        for level in self._levels:
            np.add.at(sums, self._layout.parent[level], sums[level])
        return decide(sums[self.outline.hub] / self.outline.agents)

    def highest(self, values: Floats) -> Floats:
        return values

    def _average(self, u: Floats) -> Floats:
        if len(u) == 1:
            return u
        mixed = np.asarray(self._others @ u)
        mixed += self._own * u
        return mixed

    def _keep(self, up: Bools) -> None:
        topology = self._layout.topology
        self._others.data[:] = topology.weights * up
        kept = np.bincount(self._layout.owners, topology.weights * ~up, topology.agents)
        self._own = (topology.diagonal + kept)[:, None]
