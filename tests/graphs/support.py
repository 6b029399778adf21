"""Views of a Topology that the tests of graphs and weights share."""

import numpy as np

from mpizo.graphs.topology import build_topology

# A small irregular graph whose values of rho are published.
EIGHT = [
    (1, 2),
    (2, 3),
    (3, 4),
    (1, 5),
    (2, 8),
    (2, 4),
    (5, 6),
    (5, 7),
    (3, 7),
    (4, 8),
    (6, 7),
    (7, 8),
    (2, 7),
]


def entry_rows(topology):
    return np.repeat(np.arange(topology.agents), np.diff(topology.indptr))


def dense(topology):
    matrix = np.diag(topology.diagonal)
    matrix[entry_rows(topology), topology.indices] = topology.weights
    return matrix


def named_edges(topology):
    pairs = zip(entry_rows(topology), topology.indices, strict=True)
    return {frozenset((topology.names[a], topology.names[b])) for a, b in pairs}


def read(folder, text, name="graph.txt", agents=None):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return build_topology(path, "metropolis", agents, 0)
