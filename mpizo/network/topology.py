"""The checked network of a run: who neighbours whom, the mixing matrix W, and its rho."""

from dataclasses import dataclass

import numpy as np

from mpizo.arrays import Floats, Ints
from mpizo.errors import InputError, unknown
from mpizo.network.families import NAMES, family_of, named_graph
from mpizo.network.graphs import from_networkx, search
from mpizo.network.spectrum import diagonal_of, rho_of
from mpizo.network.weights import rule_of, rule_weights


@dataclass(frozen=True)
class Topology:
    names: tuple[str, ...]
    indptr: Ints
    indices: Ints
    weights: Floats
    diagonal: Floats
    rho: float
    notes: tuple[str, ...]

    @property
    def agents(self) -> int:
        return len(self.names)


def is_graph_name(text: str) -> bool:
    return family_of(text) is not None


def is_rule_name(text: str) -> bool:
    return rule_of(text) is not None


def build_topology(graph: object, weights: object, agents: int | None, seed: int) -> Topology:
    graph = "exponential" if graph is None else graph
    if isinstance(graph, str):
        if not is_graph_name(graph):
            raise unknown("graph", graph, NAMES)
        links = named_graph(graph, agents or 16, seed)
    else:
        links = from_networkx(graph)
    values = rule_weights(str(weights), links)
    rho = rho_of(links, values)
    if rho >= 1:
        raise InputError("These weights do not mix: rho = 1. Use 'metropolis'.")
    indptr, indices, edge = links.rows
    diagonal = diagonal_of(links, values)
    return Topology(links.names, indptr, indices, values[edge], diagonal, rho, links.notes)


def spanning_tree(topology: Topology) -> tuple[Ints, Ints]:
    """Return each node's parent (-1 at the root) and depth in a shallow breadth-first tree.

    A node's distance from any other bounds the depth of its tree from below. A few searches
    from far-flung nodes make those bounds tight enough to find the centre, or a node near it.
    """
    rows = topology.indptr, topology.indices
    best = latest = search(*rows, 0)
    bound = latest[1]
    for _ in range(4):
        bound = np.maximum(bound, search(*rows, int(latest[1].argmax()))[1])
        if best[1].max() <= bound.min():
            break
        latest = search(*rows, int(bound.argmin()))
        bound = np.maximum(bound, latest[1])
        bound[latest[1].argmin()] = latest[1].max()
        if latest[1].max() < best[1].max():
            best = latest
    return best
