"""Auto has no hub: its own steps and its gossip do the work."""

import networkx as nx
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from mpizo.methods.auto import consensus
from mpizo.methods.auto.solver import AutoSolver
from mpizo.network.base import Network
from tests.benchmarks.networks.case import NetworkCase

CENTRE = np.array([1.0, -2.0, 0.5])
NOISE = mpizo.Noise("gaussian", 0.1)
STEP = 2 * len(CENTRE) + 2


def bowl(x):
    return np.sum([1, 4, 9] * (x - CENTRE) ** 2, axis=-1)


def sites(agents):
    tilts = np.random.default_rng(0).normal(size=(agents, 3))
    return [lambda x, tilt=tilt: bowl(x) + x @ tilt for tilt in tilts - tilts.mean(axis=0)]


def solve(objectives, **options):
    options = {"budget": 600, "noise": NOISE, "seed": 0, "vectorized": True, **options}
    return mpizo.simulate(objectives, [3, 3, 3], **options)


def queries(objectives, **options):
    """Return each agent's points, by step."""
    seen = [[] for _ in objectives]

    def recorded(f, points):
        return lambda x: points.append(x.copy()) or f(x)

    solve([recorded(*pair) for pair in zip(objectives, seen, strict=True)], **options)
    return seen


def test_with_one_round_news_travels_at_most_two_links_a_step():
    objectives, options = sites(15), {"graph": "path", "rounds": 1, "budget": 12 * STEP}
    before = queries(objectives, **options)
    after = queries([lambda x: objectives[0](x) + x[:, 0], *objectives[1:]], **options)
    for distance in range(1, 15):
        same = [
            np.array_equal(*pair) for pair in zip(before[distance], after[distance], strict=True)
        ]
        assert same.index(False) == -(-distance // 2)


def test_with_its_steps_and_gossip_switched_off_it_makes_no_progress(monkeypatch):
    step = AutoSolver.step
    monkeypatch.setattr(AutoSolver, "step", lambda *arguments: 0 * step(*arguments))
    monkeypatch.setattr(Network, "mix", lambda network, t, u: u)
    np.testing.assert_array_equal(solve(sites(4)).x, [3, 3, 3])


def test_a_step_mixes_twice_and_takes_no_mean(monkeypatch):
    mix, mixes, seen = Network.mix, [], queries(sites(4))
    monkeypatch.setattr(Network, "mix", lambda net, t, u: mixes.append(t) or mix(net, t, u))
    # History may take means, but they must not reach a probe.
    monkeypatch.setattr(Network, "mean", lambda network, values: np.ones(values.shape[1]))
    blind = queries(sites(4))
    steps = max(mixes)
    assert mixes == list(np.repeat(np.arange(1, steps + 1), 2))
    np.testing.assert_array_equal(seen[2][:steps], blind[2][:steps])


def test_without_gossip_each_agent_finds_its_own_minimum(monkeypatch):
    monkeypatch.setattr(Network, "mix", lambda network, t, u: u)
    result = solve([bowl, lambda x: bowl(x - 1) + 5], rounds=1, graph="path", drop=0.01)
    np.testing.assert_allclose(result.x_local, [CENTRE, CENTRE + 1], atol=0.03)


@pytest.mark.parametrize(
    "options",
    [{"graph": "ring"}, {"graph": "ring", "rounds": 1}, {"graph": "exponential", "drop": 0.3}],
    ids=["default", "one round", "links that drop"],
)
def test_every_agent_has_a_good_answer_of_its_own(options):
    result = solve(sites(8), budget=1200, **options)
    np.testing.assert_allclose(result.x_local, np.tile(CENTRE, (8, 1)), atol=0.02)


def test_a_64_ring_is_as_good_as_the_complete_graph():
    ring, complete = (solve(sites(64), graph=graph, budget=300) for graph in ("ring", "complete"))
    assert bowl(ring.x) < 2 * bowl(complete.x)


def test_a_message_that_is_sent_in_pieces_gives_the_same_bits(monkeypatch):
    whole = solve(sites(5), rounds=2, drop=0.2, budget=200)
    monkeypatch.setattr(consensus, "_LONGEST", 7)
    np.testing.assert_array_equal(solve(sites(5), rounds=2, drop=0.2, budget=200).x, whole.x)


def test_agents_that_agree_share_out_the_pairs_and_others_do_not():
    alike, unlike = solve([bowl] * 4), solve([lambda x, i=i: bowl(x - i) for i in range(4)])
    assert unlike.nit <= 600 // STEP < alike.nit / 2
    np.testing.assert_allclose(alike.x, CENTRE, atol=0.01)


def test_agents_that_agree_do_not_share_out_a_weak_signal():
    loud = mpizo.Noise("gaussian", 100)
    assert solve([bowl] * 4, noise=loud, bounds=(-5, 5)).nit < 1.2 * 600 // STEP


def lopsided(agents, seed):
    """Return unlike objectives with straight sides, and their mean's share of the start's gap."""
    centres = CENTRE + np.random.default_rng(seed).normal(size=(agents, 3)) / 2

    def own(x, centre):
        assert np.isfinite(x).all()
        z = np.cumsum(x - centre, axis=-1)
        return np.logaddexp(z, -2 * z).sum(axis=-1)

    def mean(x):
        return own(x, centres).mean()

    best = scipy.optimize.minimize(mean, CENTRE, tol=1e-10).fun
    objectives = [lambda x, centre=centre: own(x, centre) for centre in centres]
    return objectives, lambda x: (mean(x) - best) / (mean(np.full(3, 3)) - best)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(2, 14),
    st.sampled_from([1, 2, 3, 7]),
    st.sampled_from([0, 0.2, 0.6]),
)
def test_it_converges_on_any_connected_graph_with_any_rounds_and_drop(seed, agents, rounds, drop):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(agents, rng.uniform(0, 0.3), seed=seed)
    graph.add_edges_from((agent, int(rng.integers(agent))) for agent in range(1, agents))
    objectives, gap = lopsided(agents, seed)
    assert gap(solve(objectives, graph=graph, rounds=rounds, drop=drop, seed=seed).x) < 3e-3


def test_agents_that_are_mostly_cut_off_do_not_run_away():
    case = NetworkCase("star", 16, drop=0.7, views=True)
    assert case.gap(case.simulate(101).x) < 1e-2


def test_negative_weights_do_not_hide_the_first_noise():
    case = NetworkCase("random-geometric", 40, rounds=2, drop=0.3, d=15, steps=25)
    assert case.gap(case.simulate(2).x) < 1e-2


def test_the_default_mix_is_as_good_as_an_exact_one_for_very_unlike_quadratics():
    curvatures = np.random.default_rng(0).uniform(1, 40, (12, 3))
    centres = np.random.default_rng(1).normal(size=(12, 3))
    objectives = [
        lambda x, h=h, c=c: (x - c) ** 2 @ h for h, c in zip(curvatures, centres, strict=True)
    ]
    best = (curvatures * centres).sum(axis=0) / curvatures.sum(axis=0)
    ring, complete = (solve(objectives, graph=g, budget=2000).x for g in ("ring", "complete"))
    assert np.linalg.norm(ring - best) < 2 * np.linalg.norm(complete - best)


@pytest.mark.parametrize("weights", ["metropolis", "best-constant"])
@pytest.mark.parametrize("graph", ["ring", "star"])
def test_no_number_of_rounds_is_much_worse_than_an_exact_mix(graph, weights):
    objectives, gap = lopsided(16, 0)
    for rounds in 1, 2, 3, 4:
        assert gap(solve(objectives, graph=graph, weights=weights, rounds=rounds).x) < 5e-4
