"""Mixing and agreement in one process. The MPI tests show that ranks do the same."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from mpizo.graphs.topology import build_topology
from mpizo.network.base import Gossip
from mpizo.network.layout import Layout
from mpizo.network.local import LocalNetwork

graphs = st.sampled_from(["ring", "path", "star", "exponential", "complete", "erdos-renyi"])


def network(graph, agents, weights="metropolis", **gossip):
    return LocalNetwork(Layout(build_topology(graph, weights, agents, 0)), Gossip(**gossip))


def matrix(links, t=1):
    return links.mix(t, np.eye(links.outline.agents))


@settings(max_examples=40)
@given(
    graphs, st.integers(3, 12), st.sampled_from(["metropolis", "best-constant"]), st.integers(1, 9)
)
def test_rounds_apply_the_chebyshev_polynomial_of_w(graph, agents, weights, rounds):
    w = matrix(network(graph, agents, weights))
    rho = max(np.linalg.norm(w - 1 / agents, 2), 1e-9)
    values, vectors = np.linalg.eigh(w)
    chebyshev = np.polynomial.Chebyshev.basis(rounds)
    expected = vectors * (chebyshev(values / rho) / chebyshev(1 / rho)) @ vectors.T
    mixed = matrix(network(graph, agents, weights, rounds=rounds))
    np.testing.assert_allclose(mixed, expected, atol=1e-9)
    assert np.linalg.norm(mixed - 1 / agents, 2) <= 1 / chebyshev(1 / rho) + 1e-9


@settings(max_examples=40)
@given(graphs, st.integers(3, 12), st.floats(0.05, 0.95), st.integers(1, 4), st.integers(1, 999))
def test_with_links_down_a_step_still_keeps_the_mean_and_never_expands(
    graph, agents, drop, rounds, t
):
    w = matrix(network(graph, agents, drop=drop, rounds=rounds), t)
    np.testing.assert_allclose(w, w.T, atol=1e-12)
    np.testing.assert_allclose(w.sum(axis=0), 1, atol=1e-12)
    assert np.linalg.norm(w, 2) <= 1 + 1e-12
    if rounds == 1:
        links = (w != 0) & ~np.eye(agents, dtype=bool)
        assert (w >= 0).all()
        assert (w[links] == matrix(network(graph, agents))[links]).all()


def test_links_fail_independently_at_the_given_rate():
    links = network("complete", 4, drop=0.3)
    down = np.array([matrix(links, t)[np.triu_indices(4, 1)] == 0 for t in range(1, 2001)])
    np.testing.assert_allclose(down.mean(axis=0), 0.3, atol=0.04)
    now_and_before = np.hstack([down[1:], down[:-1]])
    np.testing.assert_allclose(np.corrcoef(now_and_before.T), np.eye(12), atol=0.09)


def test_drop_is_refused_with_negative_weights_on_links():
    w = np.array([[8, 3, -1], [3, 3, 4], [-1, 4, 7]]) / 10
    with pytest.raises(mpizo.InputError, match="drop needs non-negative weights"):
        mpizo.simulate([sum] * 3, 0, budget=100, weights=w, drop=0.1)


@settings(max_examples=30)
@given(graphs, st.integers(1, 30))
def test_the_tree_gives_the_exact_mean(graph, agents):
    values = np.random.default_rng(agents).normal(size=(agents, 3))
    np.testing.assert_allclose(network(graph, agents).mean(values), values.mean(axis=0), atol=1e-14)


@settings(max_examples=40)
@given(graphs, st.integers(2, 40))
def test_the_diameter_is_that_of_networkx(graph, agents):
    import networkx

    layout = Layout(build_topology(graph, "metropolis", agents, 0))
    links = networkx.Graph(list(zip(layout.owners, layout.topology.indices, strict=True)))
    assert layout.diameter == networkx.diameter(links)
