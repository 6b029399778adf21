"""Named graphs, networkx graphs and the spanning tree."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from mpizo.errors import InputError
from mpizo.graphs.families import NAMES
from mpizo.graphs.graphs import diameter_bounds
from mpizo.graphs.topology import build_topology, is_graph_name, is_rule_name, spanning_tree
from tests.graphs.support import dense, entry_rows, named_edges


def build(graph, agents=None, seed=0):
    return build_topology(graph, "metropolis", agents, seed)


def as_networkx(topology):
    graph = nx.empty_graph(topology.agents)
    graph.add_edges_from(zip(entry_rows(topology).tolist(), topology.indices.tolist(), strict=True))
    return graph


@pytest.mark.parametrize("name", NAMES)
def test_every_name_gives_a_valid_network_of_any_size(name):
    for n in (*range(1, 19), 47):
        topology = build(name, n)
        graph, w = as_networkx(topology), dense(topology)
        assert nx.is_connected(graph)
        assert nx.number_of_selfloops(graph) == 0
        assert topology.indices.tolist() == [b for a in range(n) for b in sorted(graph[a])]
        np.testing.assert_array_equal(w, w.T)
        np.testing.assert_allclose(w.sum(axis=1), 1)
        assert topology.rho == pytest.approx(np.linalg.norm(w - 1 / n, 2), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ring", nx.cycle_graph(7)),
        ("star", nx.star_graph(6)),
        ("grid", nx.grid_2d_graph(3, 4)),
        ("grid", nx.path_graph(7)),
        ("grid:6x2", nx.grid_2d_graph(6, 2)),
        ("torus:2x3x4", nx.grid_graph((4, 3, 2), periodic=True)),
        ("hypercube", nx.hypercube_graph(3)),
        ("exponential", nx.circulant_graph(19, [1, 2, 4, 8, 16])),
        ("erdos-renyi:1", nx.complete_graph(9)),
        ("geometric:1.5", nx.complete_graph(9)),
    ],
)
def test_named_graphs_are_those_of_networkx(name, expected):
    numbered = nx.convert_node_labels_to_integers(expected, ordering="sorted")
    assert named_edges(build(name, len(expected))) == named_edges(build(numbered))


@pytest.mark.parametrize("name", ["random_regular", "Erdos-Renyi:0.2", "geometric"])
def test_the_seed_decides_a_random_graph(name):
    first, again, other = (named_edges(build(name, 20, seed)) for seed in (5, 5, 6))
    assert first == again != other


@pytest.mark.parametrize("degree", [2, 3, 17, 19])
def test_random_regular_has_its_degree(degree):
    assert set(np.diff(build(f"regular:{degree}", 20).indptr)) == {degree}


def test_defaults():
    assert named_edges(build(None, 9)) == named_edges(build("exponential", 9))
    assert (build("ring").agents, build("grid:3x5").agents) == (16, 15)
    assert "1x7" in build("torus", 7).notes[0]
    assert "no power of two" in build("hypercube", 6).notes[0]


def test_names_are_told_from_paths():
    assert all(map(is_graph_name, ["ring", "Grid:2x2", "random_geometric:0.4"]))
    assert all(map(is_rule_name, ["paper:2", "best_constant"]))
    for path in ("ring.txt", "./ring", "maps/star", "C:\\ring", "paper.csv"):
        assert not is_graph_name(path)
        assert not is_rule_name(path)


def test_networkx_nodes_are_ranked_by_number_or_else_as_inserted():
    assert build(nx.path_graph([10, 2, 7])).names == ("2", "7", "10")
    assert build(nx.path_graph(["10", "2"])).names == ("2", "10")
    assert build(nx.path_graph(["b", (0, 1), 3])).names == ("b", "(0, 1)", "3")


def test_directed_multigraph_is_simplified_and_says_so():
    topology = build(nx.MultiDiGraph([(0, 1), (0, 1), (1, 0), (1, 1), (2, 1, {"weight": 3})]))
    assert topology.indices.tolist() == [1, 0, 2, 1]
    for part in ("directed", "weights", "2 duplicate edges", "1 self-loop"):
        assert part in " ".join(topology.notes)


@pytest.mark.parametrize(
    ("graph", "agents", "message"),
    [
        ("rign", 4, "Did you mean 'ring'"),
        ("missing.gml", 4, "does not exist"),
        ("ring:3", 4, "takes no parameter"),
        ("ring", 0, "at least 1 agent"),
        ("grid:3x3", 8, "9 nodes, but there are 8"),
        ("grid:big", 8, "no shape"),
        ("regular:3", 7, "even if"),
        ("regular:8", 8, "from 2 to 7"),
        ("erdos-renyi:2", 8, "at most 1"),
        ("erdos-renyi:nan", 8, "positive number"),
        ("erdos-renyi:0.001", 30, "1000 draws .* disconnected"),
        ("complete", 100_000, "limit is 5,000,000"),
        ("geometric:1", 100_000, "limit is 5,000,000"),
        ("ring", 10**12, "limit is 1,000,000"),
        (nx.Graph(), None, "no nodes"),
        (nx.path_graph(3), 4, "3 nodes, but the run has 4 agents"),
        (nx.Graph([(0, 1), (1, 2), (5, 6)]), 5, "nodes 5, 6 have no path"),
        ([(0, 1)], 2, "networkx.Graph"),
    ],
)
def test_bad_graph_is_refused_with_the_cause(graph, agents, message):
    with pytest.raises(InputError, match=message):
        build(graph, agents)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("n", [1, 2, 49, 120])
def test_spanning_tree_and_diameter(name, n):
    topology = build(name, n)
    graph = as_networkx(topology)
    parent, depth = spanning_tree(topology)
    (root,) = np.flatnonzero(parent == -1)
    assert dict(enumerate(depth)) == nx.single_source_shortest_path_length(graph, root)
    for node in set(graph) - {root}:
        assert graph.has_edge(node, parent[node])
        assert depth[node] == depth[parent[node]] + 1
    reach = nx.eccentricity(graph).values()
    assert depth.max() <= min(reach) + 1
    assert diameter_bounds(topology.indptr, topology.indices, n) == (max(reach), max(reach))
    least, most = diameter_bounds(topology.indptr, topology.indices, 2)
    assert least <= max(reach) <= most


def test_common_graphs_need_neither_scipy_nor_networkx():
    code = (
        "import sys; from mpizo.graphs.topology import build_topology, spanning_tree\n"
        "for name in 'ring path star grid torus hypercube complete exponential'.split():\n"
        "    spanning_tree(build_topology(name, 'metropolis', 300, 0))\n"
        "print(sorted({'scipy', 'networkx'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
