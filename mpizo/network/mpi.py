"""One agent on one MPI rank. Everything here is a neighbourhood collective."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from mpizo.arrays import Bools, Floats
from mpizo.network.base import Gossip, Network
from mpizo.network.layout import Row
from mpizo.network.waiting import Waiter


class MpiNetwork(Network):
    def __init__(
        self, comm: MPI.Intracomm, row: Row, gossip: Gossip, dim: int, waiter: Waiter
    ) -> None:
        super().__init__(row.outline, range(comm.rank, comm.rank + 1), row.links, gossip)
        self._row, self._waiter = row, waiter
        neighbours = row.neighbours.tolist()
        self._whom = f"its neighbours ({', '.join(map(str, neighbours))})"
        # Without reordering, ranks keep their numbers, and blocks arrive in the order given.
        self._graph = comm.Create_dist_graph_adjacent(neighbours, neighbours, reorder=False)
        self._weights = np.append(row.weights, row.own_weight)[:, None]
        self._blocks = np.zeros((len(neighbours) + 1, dim))
        self._inbox, self._outbox = self._blocks[:-1], self._blocks[-1:]
        self._exchange = self._persistent_exchange()
        self._to_parent = (row.neighbours == row.parent).astype(int)
        self._to_children = np.isin(row.neighbours, row.children).astype(int)

    def _persistent_exchange(self) -> MPI.Prequest | None:
        """Return the persistent request, if every rank's MPI can make one."""
        try:
            request = self._graph.Neighbor_allgather_init(self._outbox, self._inbox)
        except NotImplementedError:
            request = None
        if self._graph.allreduce(request is not None, op=MPI.LAND):
            return request
        if request is not None:
            request.Free()
        return None

    def close(self) -> None:
        """Free the request and the communicator. Every rank must call this."""
        if self._exchange is not None:
            self._exchange.Free()
        self._graph.Free()

    def _average(self, u: Floats) -> Floats:
        self._outbox[...] = u
        request: MPI.Request
        if self._exchange is None:
            request = self._graph.Ineighbor_allgather(self._outbox, self._inbox)
        else:
            request = self._exchange
            request.Start()
        self.waited += self._waiter.wait(request.Test, self._whom)
        # Not a BLAS product: this adds the rows in order, as the sparse W of `simulate` does.
        return np.add.accumulate(self._weights * self._blocks)[-1:]

    def _keep(self, up: Bools) -> None:
        weights = self._row.weights
        self._weights[:-1, 0] = weights * up
        self._weights[-1, 0] = self._row.own_weight + np.add.accumulate(weights * ~up)[-1]

    def agree(self, values: Floats, decide: Callable[[Floats], Floats], size: int) -> Floats:
        total = self._climb(values[0], np.add)
        at_hub = self._row.depth == 0
        return self._descend(decide(total / self.outline.agents) if at_hub else np.empty(size))

    def highest(self, values: Floats) -> Floats:
        return self._descend(self._climb(values, np.maximum))

    def _climb(self, own: Floats, combine: np.ufunc) -> Floats:
        """Return `own` combined with the values of all agents below this one."""
        total = np.array(own, dtype=np.float64)
        below = np.empty((len(self._row.children), len(total)))
        for level in range(self.outline.height, 0, -1):
            sends, receives = self._row.depth == level, self._row.depth == level - 1
            self._pass(total, self._to_parent * sends, below, self._to_children * receives)
            for child in below if receives else ():
                combine(total, child, out=total)
        return total

    def _descend(self, decision: Floats) -> Floats:
        """Return the hub's `decision`."""
        decision = np.array(decision, dtype=np.float64)
        for level in range(self.outline.height):
            sends, receives = self._row.depth == level, self._row.depth == level + 1
            arrived = np.empty(len(decision) * receives)
            self._pass(decision, self._to_children * sends, arrived, self._to_parent * receives)
            if receives:
                decision = arrived
        return decision

    def _pass(self, out: Floats, to: np.ndarray, into: Floats, sources: np.ndarray) -> None:
        """Send `out` to the marked neighbours, and stack like vectors from the marked sources."""
        size = len(out)
        counts = sources * size
        request = self._graph.Ineighbor_alltoallv(
            [out, (to * size).tolist(), [0] * len(to), MPI.DOUBLE],
            [into, counts.tolist(), ((counts.cumsum() - counts) * sources).tolist(), MPI.DOUBLE],
        )
        self.waited += self._waiter.wait(request.Test, self._whom)
