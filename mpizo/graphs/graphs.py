"""Simple undirected graphs as arrays: tidying raw edges, and breadth-first search."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mpizo.basics.arrays import Ints
from mpizo.errors import InputError

Node = TypeVar("Node")

MAX_NODES = 1_000_000
MAX_EDGES = 5_000_000
DIRECTED = "The graph is directed; every link is used both ways."
WEIGHTED = "Ignored the edges' own weights: W comes from the weights setting."


@dataclass(frozen=True)
class Graph:
    """Node names by rank, and each edge once as a row (i, j) with i < j, in sorted order."""

    names: tuple[str, ...]
    edges: Ints
    notes: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    """What a file calls its nodes, where it has ids beside their labels."""

    @property
    def size(self) -> int:
        return len(self.names)

    def describe(self, node: int) -> str:
        """Name a node so that the user can find it in the file."""
        name = self.names[node]
        return f"{self.ids[node]} ({name})" if self.ids and self.ids[node] != name else name

    @cached_property
    def degrees(self) -> Ints:
        return np.bincount(self.edges.ravel(), minlength=self.size)

    @cached_property
    def rows(self) -> tuple[Ints, Ints, Ints]:
        """The neighbours in CSR form, and the edge that each entry stands for."""
        low, high = self.edges.T
        # Edges are sorted, so a stable sort by row leaves each row's neighbours in order.
        order = np.argsort(np.concatenate([high, low]), kind="stable")
        indptr = np.concatenate([[0], np.cumsum(self.degrees)])
        return indptr, np.concatenate([low, high])[order], order % max(len(low), 1)


def check_size(nodes: int, edges: float, what: str) -> None:
    """Refuse a graph that would not fit, before any memory is spent on it."""
    if nodes > MAX_NODES:
        raise InputError(f"{what} has {nodes:,} nodes; the limit is {MAX_NODES:,}.")
    if edges > MAX_EDGES:
        raise InputError(
            f"{what} has about {int(edges):,} edges; the limit is {MAX_EDGES:,}. "
            "Choose a sparser graph, such as 'exponential'."
        )


def numbered(nodes: int, start: int = 0) -> tuple[str, ...]:
    return tuple(map(str, range(start, start + nodes)))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(items: Sequence[str], most: int = 8) -> str:
    """Join the first few items for a message."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def distinct_edges(pairs: ArrayLike, nodes: int) -> Ints:
    """Return the edges among `pairs` as `Graph` keeps them: no loop, no repeat, sorted."""
    one, other = np.asarray(pairs, dtype=np.int64).reshape(-1, 2).T
    keys = np.sort((np.minimum(one, other) * nodes + np.maximum(one, other))[one != other])
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], nodes))


def tidy(names: Sequence[str], pairs: ArrayLike, notes: Iterable[str] = ()) -> Graph:
    """Make a simple graph of pairs of ranks, and note what was merged or dropped."""
    ends = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    edges = distinct_edges(ends, len(names))
    loops = ends[ends[:, 0] == ends[:, 1], 0]
    said = list(notes)
    if repeats := len(ends) - len(loops) - len(edges):
        said.append(f"Merged {plural(repeats, 'duplicate edge')} (repeated or reversed).")
    if len(loops):
        where = listing([names[node] for node in np.unique(loops)])
        said.append(f"Dropped {plural(len(loops), 'self-loop')} (at {where}).")
    return Graph(tuple(names), edges, tuple(said))


def rank_order(nodes: Sequence[Node]) -> list[Node]:
    """Order nodes by number if all are numbered ("2" before "10"), else as they are given."""
    if all(re.fullmatch(r"-?[0-9]{1,99}(\.0)?", str(node)) for node in nodes):
        return sorted(nodes, key=lambda node: int(str(node).removesuffix(".0")))
    return list(nodes)


def from_networkx(graph: Any) -> Graph:
    """Convert any networkx graph, directed and multigraphs too."""
    check_size(len(graph), graph.number_of_edges(), "The graph")
    nodes = rank_order(list(graph))
    rank = {node: index for index, node in enumerate(nodes)}
    notes = [DIRECTED] if graph.is_directed() else []
    if any(weight is not None for *_, weight in graph.edges(data="weight")):
        notes.append(WEIGHTED)
    spell = str if len(set(map(str, nodes))) == len(nodes) else repr
    pairs = [(rank[one], rank[other]) for one, other in graph.edges()]
    return tidy([spell(node) for node in nodes], pairs, notes)


def search(indptr: Ints, indices: Ints, root: int) -> tuple[Ints, Ints]:
    """Return each node's parent and depth in a breadth-first search; -1 if not reached."""
    starts = indptr.tolist()
    nodes = len(starts) - 1
    parent, depth = [-1] * nodes, [-1] * nodes
    depth[root] = 0
    queue = [root]
    for node in queue:
        if len(queue) == nodes:
            break
        for other in indices[starts[node] : starts[node + 1]].tolist():
            if depth[other] < 0:
                parent[other], depth[other] = node, depth[node] + 1
                queue.append(other)
    return np.array(parent, dtype=np.int64), np.array(depth, dtype=np.int64)


def is_connected(graph: Graph) -> bool:
    if graph.size > 1 and not graph.degrees.all():
        return False
    return bool(search(*graph.rows[:2], 0)[1].min() >= 0)


def cut_off(graph: Graph) -> str:
    """Say which nodes of a disconnected graph lie outside its largest part."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = (np.ones(len(graph.edges)), (graph.edges[:, 0], graph.edges[:, 1]))
    count, part = connected_components(coo_array(links, (graph.size, graph.size)), directed=False)
    outside = np.flatnonzero(part != np.bincount(part).argmax())
    names = listing([graph.describe(node) for node in outside.tolist()], 12)
    who = f"node {names} has" if len(outside) == 1 else f"nodes {names} have"
    lack = "no path to the rest" if graph.degrees[outside].any() else "no edge"
    return f"its {graph.size:,} nodes fall into {count:,} components, and {who} {lack}"


def diameter_bounds(indptr: Ints, indices: Ints, searches: int) -> tuple[int, int]:
    """Bracket the diameter with at most `searches` searches (Takes and Kosters, 2011)."""
    nodes = len(indptr) - 1
    least, most = np.zeros(nodes, dtype=np.int64), np.full(nodes, nodes - 1)
    for turn in range(searches):
        undecided = np.flatnonzero(least < most)
        if least.max() == most.max():
            break
        # Outlying nodes raise the lower bounds and central ones cut the upper bounds.
        root = undecided[least[undecided].argmin() if turn % 2 else most[undecided].argmax()]
        depth = search(indptr, indices, int(root))[1]
        least = np.maximum(least, np.maximum(depth, depth.max() - depth))
        most = np.minimum(most, depth.max() + depth)
    return int(least.max()), int(most.max())
