"""The sparse eigensolver against closed forms and against dense LAPACK."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from mpizo.errors import InputError
from mpizo.graphs.topology import build_topology
from tests.graphs.support import dense

N = 10_000


def exponential_rho():
    row = np.zeros(N)
    row[[0, *(sign * 2**k for k in range(14) for sign in (1, -1))]] = 1
    return np.abs(np.fft.fft(row / row.sum())[1:]).max()


@pytest.mark.parametrize(
    ("name", "rule", "rho"),
    [
        ("ring", "metropolis", (1 + 2 * np.cos(2 * np.pi / N)) / 3),
        ("path", "metropolis", (1 + 2 * np.cos(np.pi / N)) / 3),
        ("path", "best-constant", np.cos(np.pi / N)),
        ("torus", "metropolis", (3 + 2 * np.cos(2 * np.pi / 100)) / 5),
        ("star", "metropolis", 1 - 1 / N),
        ("exponential", "metropolis", exponential_rho()),
    ],
)
def test_large_graphs_have_their_closed_form_gap(name, rule, rho):
    assert 1 - build_topology(name, rule, N, 0).rho == pytest.approx(1 - rho, rel=1e-6)


def expander_with_tail():
    graph = nx.random_regular_graph(6, 600, seed=1)
    nx.add_path(graph, range(599, 701))
    return graph


@pytest.mark.parametrize("rule", ["metropolis", "paper", "best-constant"])
@pytest.mark.parametrize(
    "graph",
    [
        "ring",
        "regular",
        "geometric",
        "erdos-renyi",
        nx.full_rary_tree(3, 701),
        expander_with_tail(),
    ],
)
def test_sparse_rho_is_the_dense_one(graph, rule):
    topology = build_topology(graph, rule, 701, 0)
    values = np.linalg.eigvalsh(dense(topology) - 1 / 701)
    assert 1 - topology.rho == pytest.approx(1 - np.abs(values).max(), rel=1e-6)
    if rule == "best-constant":  # It is the one that balances the two ends.
        assert values[0] == pytest.approx(-values[-1], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "n", "rule"),
    [("ring", 2000, "paper"), ("hypercube", 1024, "paper"), ("ring", 2000, "paper:0.99999")],
)
def test_large_graph_that_oscillates_is_refused(name, n, rule):
    with pytest.raises(InputError, match="never bring the agents to agree"):
        build_topology(name, rule, n, 0)


@pytest.mark.parametrize("middle", [0, -1e-5])
def test_large_matrix_with_one_bad_link_is_refused(middle):
    links = np.full(1999, 0.3)
    links[1000] = middle
    diagonal = 1 - np.append(links, 0) - np.append(0, links)
    w = sparse.diags_array([links, diagonal, links], offsets=[-1, 0, 1])
    with pytest.raises(InputError, match="never bring the agents to agree"):
        build_topology("path", w, 2000, 0)
