"""The checked network of a run: who neighbours whom, the mixing matrix W, and its rho."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.errors import InputError, unknown
from mpizo.graphs.families import NAMES, family_of, named_graph, own_size
from mpizo.graphs.graphs import (
    Graph,
    cut_off,
    from_networkx,
    is_connected,
    listing,
    plural,
    search,
)
from mpizo.graphs.matrices import Matrix, as_matrix, matrix_weights, support
from mpizo.graphs.spectrum import diagonal_of, rho_of
from mpizo.graphs.weights import RULES, rule_of, rule_weights

_DEFAULT_NODES = 16
# Closer to 1 than this, rho cannot be told from 1 in double precision.
_LARGEST_RHO = 1 - 1e-13


@dataclass(frozen=True)
class Topology:
    """A connected graph and a symmetric W on it whose rows sum to 1, with rho < 1.

    Rank i is the node `names[i]`. Its neighbours, in rising order, are
    `indices[indptr[i]:indptr[i + 1]]`; the same slice of `weights` holds their W_ij, which may
    be 0 or negative, and `diagonal[i]` is W_ii. `rho` is ||W - 11'/n||_2. `notes` tells the
    user what was merged, dropped or ignored on the way.
    """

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
    """Tell a graph's name, with any parameter, from a path."""
    return family_of(text) is not None


def is_rule_name(text: str) -> bool:
    """Tell a weight rule's name, with any parameter, from a path."""
    return rule_of(text) is not None


def build_topology(graph: object, weights: object, agents: int | None, seed: int) -> Topology:
    """Build and check the network, or raise an InputError.

    `graph` is a name, a networkx graph or a file; `weights` is a rule's name, a matrix or a
    file. With no graph, a matrix gives its own and a rule gets "exponential". With `agents`
    None any size is accepted, and a name that fixes none gets 16 nodes. `seed` draws a
    random graph.
    """
    chosen = load_weights(weights)
    return weigh(load_graph(graph, chosen, agents, seed), chosen)


def load_weights(weights: object) -> str | Matrix:
    """Return the rule or the matrix that a `weights` setting stands for."""
    if weights is None:
        return "metropolis"
    if isinstance(weights, str) and is_rule_name(weights):
        return weights
    if isinstance(weights, str | os.PathLike):
        from mpizo.graphs.files import read_matrix

        return read_matrix(_file(weights, "weight rule", RULES))
    return as_matrix(weights, "The weights matrix")


def load_graph(graph: object, weights: str | Matrix, agents: int | None, seed: int) -> Graph:
    """Return the connected graph of the right size that a `graph` setting stands for."""
    if agents is not None and agents < 1:
        raise InputError(f"A network needs at least 1 agent, not {agents}.")
    if graph is None and isinstance(weights, Matrix):
        what, links = "The graph of the weights matrix", support(weights)
    elif graph is None or (isinstance(graph, str) and is_graph_name(graph)):
        name = graph or "exponential"
        usual = len(weights.names) if isinstance(weights, Matrix) else _DEFAULT_NODES
        return named_graph(name, agents or own_size(name) or usual, seed)
    elif isinstance(graph, str | os.PathLike):
        from mpizo.graphs.files import read_graph

        what, links = f"The graph in {graph}", read_graph(_file(graph, "graph", NAMES), agents)
    elif hasattr(graph, "is_multigraph"):
        what, links = "The graph", from_networkx(graph)
    else:
        raise InputError(
            f"graph must be a name, a networkx graph or a file, not {type(graph).__name__!r}. "
            "Wrap a list of edges or an adjacency array in networkx.Graph(...)."
        )
    if not links.size:
        raise InputError(f"{what} has no nodes.")
    faults = []
    if not is_connected(links):
        faults.append(f"{what} is not connected: {cut_off(links)}. Add edges or remove nodes.")
    if agents not in (None, links.size):
        faults.append(
            f"{what} has {plural(links.size, 'node')}, but the run has "
            f"{plural(agents or 0, 'agent')}. Run one agent for each node: {listing(links.names)}."
        )
    if faults:
        raise InputError(" ".join([*faults, *links.notes]))
    return links


def weigh(graph: Graph, weights: str | Matrix) -> Topology:
    """Put a rule's or a matrix's weights on a connected graph, and check that they mix."""
    if isinstance(weights, Matrix):
        values, notes = matrix_weights(weights, graph)
    else:
        values, notes = rule_weights(weights, graph), []
    rho = rho_of(graph, values)
    if not rho < _LARGEST_RHO:
        raise InputError(
            f"These weights never bring the agents to agree: rho is {rho:.6g}, and must be below "
            f"1. {_remedy(graph, weights, values)}"
        )
    indptr, indices, edge = graph.rows
    diagonal, said = diagonal_of(graph, values), (*graph.notes, *notes)
    return Topology(graph.names, indptr, indices, values[edge], diagonal, rho, said)


def _remedy(graph: Graph, weights: str | Matrix, values: Floats) -> str:
    if isinstance(weights, str):
        return (
            "The paper's rule fails with gamma 1 on a regular bipartite graph, and often with "
            "less. Use 'paper:2' or 'metropolis'."
        )
    used = Graph(graph.names, graph.edges[values != 0], ids=graph.ids)
    if not is_connected(used):
        return f"The non-zero weights leave the graph disconnected: {cut_off(used)}."
    if values.min() < 0:
        return "Make the negative weights smaller, or use 'metropolis'."
    return "Give the diagonal more weight, as in (W + I) / 2, or use 'metropolis'."


def _file(setting: str | os.PathLike[str], kind: str, names: Iterable[str]) -> Path:
    """Return a setting as a path, unless it is more likely a misspelt name."""
    path = Path(os.path.expanduser(setting))  # noqa: PTH111  Path's own raises on "~typo".
    wordlike = isinstance(setting, str) and re.fullmatch(
        r"([\w -]{2,40}(:[^/\\]{0,40})?)?", setting
    )
    if wordlike and not (setting and path.exists()):
        raise InputError(f"{unknown(kind, setting, names)} No file has that name either.")
    return path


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
