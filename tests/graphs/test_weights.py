"""Weight rules against published values, and the checks on a user's matrix."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from mpizo.errors import InputError
from mpizo.graphs.topology import build_topology
from tests.graphs.support import EIGHT, dense

RULES = ("metropolis", "paper", "paper:2", "best-constant")
RHO_OF_16 = {
    "ring": (0.949253, 1, 0.961940, 0.926670),
    "path": (0.987190, 0.980785, 0.990393, 0.980785),
    "star": (0.937500, 0.933333, 0.966667, 0.882353),
    "grid": (0.868641, 0.830076, 0.915038, 0.841983),
    "torus": (0.6, 1, 0.75, 0.6),
    "hypercube": (0.6, 1, 0.75, 0.6),
    "exponential": (0.5,),
    "complete": (0, 0.066667, 0.466667, 0),
}
RING = dense(build_topology("ring", "metropolis", 5, 0))


@pytest.mark.parametrize("name", RHO_OF_16)
def test_reference_values_of_rho(name):
    for rule, rho in zip(RULES, RHO_OF_16[name], strict=False):
        if rho == 1:
            with pytest.raises(InputError, match=r"rho is 1,.*'paper:2'"):
                build_topology(name, rule, 16, 0)
        else:
            assert build_topology(name, rule, 16, 0).rho == pytest.approx(rho, abs=5e-7)


@pytest.mark.parametrize(
    ("rule", "rho", "decimals"),
    [("paper", 0.7743, 4), ("best-constant", 0.7119, 4), ("optimal", 0.680961, 6)],
)
def test_published_values_on_eight_nodes(rule, rho, decimals):
    assert round(build_topology(nx.Graph(EIGHT), rule, 8, 0).rho, decimals) == rho


@pytest.mark.parametrize(
    ("graph", "rho"),
    [
        (nx.path_graph(30), np.cos(np.pi / 30)),
        (nx.cycle_graph(12), (1 + np.cos(np.pi / 6)) / (3 - np.cos(np.pi / 6))),
        (nx.star_graph(9), 8 / 9),
        (nx.hypercube_graph(4), 3 / 5),
        (nx.petersen_graph(), 3 / 7),
        (nx.complete_graph(80), 0),
        (nx.empty_graph(1), 0),
    ],
)
def test_optimal_weights_reach_the_closed_forms(graph, rho):
    assert build_topology(graph, "optimal", None, 0).rho == pytest.approx(rho, abs=1e-7)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from(["erdos-renyi", "geometric"]), st.integers(2, 20), st.integers(0, 99))
def test_optimal_weights_are_non_negative_repeatable_and_unbeaten(name, n, seed):
    best = build_topology(name, "optimal", n, seed)
    assert dense(best).min() >= 0
    np.testing.assert_array_equal(best.weights, build_topology(name, "optimal", n, seed).weights)
    for rule in ("metropolis", "paper:1.01", "best-constant"):
        other = build_topology(name, rule, n, seed)
        assert best.rho <= other.rho + 1e-7 or dense(other).min() < 0


@pytest.mark.parametrize("form", [np.array, np.float32, sparse.csr_array, sparse.coo_matrix, list])
def test_a_matrix_in_any_form_gives_its_own_graph(form):
    topology = build_topology(None, form(RING.tolist()), None, 0)
    assert len(topology.indices) == 10
    np.testing.assert_allclose(dense(topology), RING, atol=1e-7)


def test_an_edge_of_weight_zero_stays_in_the_graph():
    topology = build_topology("complete", RING, 5, 0)
    assert len(topology.indices) == 20
    np.testing.assert_allclose(dense(topology), RING)


def test_negative_entries_are_allowed():
    w = dense(build_topology("star", "best-constant", 6, 0))
    assert w.min() < 0
    np.testing.assert_allclose(dense(build_topology("star", w, 6, 0)), w)


@pytest.mark.parametrize("decimals", [3, 4, 6])
@pytest.mark.parametrize("name", ["ring", "geometric"])
def test_rounded_decimals_are_made_up_on_the_diagonal(name, decimals):
    typed = dense(build_topology(name, "metropolis", 12, 0)).round(decimals)
    topology = build_topology(name, typed, 12, 0)
    w, off = dense(topology), ~np.eye(12, dtype=bool)
    np.testing.assert_array_equal(w[off], typed[off])
    np.testing.assert_allclose(w.sum(axis=1), 1, rtol=1e-15)
    assert "rounded" in topology.notes[0]


def changed(row, column, by):
    w = RING.copy()
    w[row, column] += by
    return w


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (changed(1, 2, 0.001), r"not symmetric: W\[1, 2\] = 0.3343.* W\[2, 1\] = 0.3333"),
        (changed(3, 3, 0.001), "Row 3 .* sums to 1.001"),
        (RING.round(2), "Row 0 .* sums to 0.99, .* more decimals"),
        (np.full((5, 5), 0.2), r"W\[0, 2\] = 0.2, but the graph has no edge"),
        (np.eye(5), "rho is 1,.* disconnected"),
        (3 * RING - 2 * np.eye(5), "rho is 2.618.* diagonal more weight"),
        (2 * np.eye(5) - RING, "negative weights smaller"),
        (changed(0, 1, np.nan), r"nan at \[0, 1\]"),
        (RING * 1e300, "sums to 1e"),
        (RING + 0j, "complex"),
        (np.eye(4), "4x4, but the graph has 5 nodes"),
        (RING[:4], "must be square"),
        ([[1, 0], [1]], "rows of one length"),
        (0.5, "must be square"),
        ("metropolys", "Did you mean 'metropolis'"),
        ("metropolis:2", "takes no parameter"),
        ("paper:-1", "positive gamma"),
        ("paper:0.3", "rho is 5"),
    ],
)
def test_bad_weights_are_refused_with_the_cause(weights, message):
    with pytest.raises(InputError, match=message):
        build_topology("ring", weights, 5, 0)


def test_optimal_weights_have_a_size_limit():
    with pytest.raises(InputError, match="limited to 500 nodes"):
        build_topology("ring", "optimal", 501, 0)
