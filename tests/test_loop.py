"""Algorithm 1 against a plain transcription, which reads r and z off the recorded queries."""

import itertools

import networkx
import numpy as np
import pytest

import mpizo
from mpizo import Kernel, KernelTwoPoint, KieferWolfowitz, TwoPoint
from tests.runs import PAPER, Recorded, bowl, bowls, every_method, irregular, paper_methods

N, D, STEPS, ALPHA = 5, 3, 41, 3.0


def uniform(trail):
    return trail.mean(axis=0)


def weighted(trail):
    return np.average(trail, axis=0, weights=np.arange(1, len(trail) + 1))


def last_half(trail):
    return trail[len(trail) // 2 :].mean(axis=0)


def harmonic(t):
    return 2 / (ALPHA * t)


# Each has: the method, eta_t, h_t, the kernel, whether it draws a direction, and the answer.
CASES = {
    "kernel": (Kernel(ALPHA), harmonic, lambda t: t**-0.25, lambda r: 3 * r, False, uniform),
    "kernel-weighted": (
        Kernel(ALPHA, 4, "weighted"),
        lambda t: 4 / (ALPHA * (t + 1)),
        lambda t: t**-0.125,
        lambda r: 15 / 4 * r * (5 - 7 * r * r),
        False,
        weighted,
    ),
    "two-point": (
        TwoPoint(ALPHA, L=5, sigma=0.7),
        lambda t: 1 / (ALPHA * t),
        lambda t: (3 * D**2 * 0.7**2 / (2 * 5 * ALPHA * t + 9 * 5**2 * D**2)) ** 0.25,
        None,
        True,
        last_half,
    ),
    "kernel-two-point": (
        KernelTwoPoint(ALPHA, 3),
        harmonic,
        lambda t: t ** (-1 / 6),
        lambda r: 3 * r,
        True,
        uniform,
    ),
    "kiefer-wolfowitz": (
        KieferWolfowitz(ALPHA),
        harmonic,
        lambda t: t**-0.25,
        None,
        False,
        uniform,
    ),
}


def metropolis(graph):
    w = np.zeros((len(graph), len(graph)))
    for i, j in graph.edges:
        w[i, j] = w[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    return w + np.diag(1 - w.sum(axis=1))


def estimate(x, points, y, h, kernel, sphere):
    """Return one agent's g, having checked that its queries have the paper's form."""
    offsets = (points[0::2] - x) / h
    np.testing.assert_allclose(points[1::2], x - h * offsets, atol=1e-12)
    # The kernel is odd, so the signs of r and z need not be told apart.
    r = np.linalg.norm(offsets) if sphere else offsets[0, 0]
    assert abs(r) <= 1 if kernel else r == pytest.approx(1)
    slopes = (y[0::2] - y[1::2]) / (2 * h) * (kernel(r) if kernel else 1)
    if sphere:
        return D * slopes * offsets[0] / r
    np.testing.assert_allclose(offsets, r * np.eye(D), atol=1e-12)
    return slopes


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_each_step_and_the_answer_follow_the_recursion(case):
    method, eta, h, kernel, sphere, answer = case
    rng, graph, cost = np.random.default_rng(0), irregular(N), 2 if sphere else 2 * D
    fs = [Recorded(lambda x, f=f: f(x) + np.sin(x).sum() + rng.normal()) for f in bowls(N, [1] * D)]
    options = {"method": method, "domain": mpizo.Ball(), "graph": graph, "seed": 3}
    result = mpizo.simulate(fs, [0.1, 0.2, -0.3], budget=STEPS * cost, **options)

    points = np.reshape([f.points for f in fs], (N, STEPS, cost, D))
    y = np.reshape([f.values for f in fs], (N, STEPS, cost))
    trail = [np.tile([0.1, 0.2, -0.3], (N, 1))]
    for t in range(1, STEPS + 1):
        x = points[:, t - 1].mean(axis=1)
        np.testing.assert_allclose(x, trail[-1], atol=1e-11)
        g = [estimate(x[i], points[i, t - 1], y[i, t - 1], h(t), kernel, sphere) for i in range(N)]
        u = x - eta(t) * np.array(g)
        u /= np.maximum(1, np.linalg.norm(u, axis=1, keepdims=True))
        trail.append(metropolis(graph) @ u)
    np.testing.assert_allclose(result.x_local, answer(np.array(trail)), atol=1e-11)
    np.testing.assert_allclose(result.x, answer(np.array(trail)).mean(axis=0), atol=1e-11)
    np.testing.assert_allclose(result.x_last, trail[-1].mean(axis=0), atol=1e-11)
    assert result.rho == pytest.approx(np.linalg.norm(metropolis(graph) - 1 / N, 2))


def test_the_draws_are_uniform_and_each_agent_has_its_own():
    from scipy.stats import kstest

    def offsets(method):
        fs = [Recorded(lambda x: 0.0) for _ in range(2)]
        mpizo.simulate(fs, np.zeros(3), budget=600 * method._cost(3), method=method, seed=0)
        return np.array([f.points[:: method._cost(3)] for f in fs])[..., 0]

    # On the sphere in three dimensions, each coordinate is uniform too.
    for draws in map(offsets, [Kernel(1, radius=1), TwoPoint(1, 1, 1, radius=1)]):
        assert kstest(draws.ravel(), "uniform", (-1, 2)).pvalue > 0.01
        assert len(set(draws.ravel())) == draws.size


@every_method
def test_an_objective_with_no_minimum_is_no_success(method):
    result = mpizo.simulate([lambda x: -5 * x @ x] * 3, [1, 1], budget=6000, method=method, seed=0)
    assert (result.success, result.status) == (False, 1)
    assert np.isfinite(result.x).all()


@paper_methods
@pytest.mark.filterwarnings("error")
def test_steps_that_are_too_long_fail_quickly(method):
    objectives = [lambda x: 1e4 * x @ x] * 3
    result = mpizo.simulate(objectives, [1, 1], budget=10**9, method=method, seed=0)
    assert result.status == 1
    assert "diverged" in result.message
    assert result.nfev < 100


def test_slow_divergence_is_caught_at_the_end():
    method = PAPER["kiefer-wolfowitz"]
    result = mpizo.simulate([lambda x: -x @ x], [1], budget=400, method=method)
    assert (result.status, result.nit) == (1, 200)
    assert "diverged" in result.message


def test_an_answer_that_early_overshoot_has_spoilt_carries_a_warning():
    def run(curvature):
        objectives = [lambda x: curvature * x @ x] * 4
        return mpizo.simulate(objectives, [1], budget=400, method=Kernel(1), seed=0)

    spoilt = run(4)
    assert abs(spoilt.x[0]) > 1
    assert "overshot" in spoilt.warnings[0]
    assert not run(0.5).warnings


@every_method
def test_a_distant_minimum_is_no_divergence(method):
    result = mpizo.simulate([bowl(1e4)] * 4, [0], budget=2000, method=method, seed=0)
    assert result.success
    assert result.x == pytest.approx(1e4, rel=0.05)


@every_method
@pytest.mark.parametrize("rounds", [1, 3])
def test_methods_converge_with_a_third_of_the_links_down(method, rounds):
    result = mpizo.simulate(
        bowls(6, [1, -1]),
        [0, 0],
        budget=2400,
        method=method,
        graph=networkx.cycle_graph(6),
        drop=0.3,
        rounds=rounds,
        noise=mpizo.Noise("gaussian", 0.05),
        vectorized=True,
        seed=1,
    )
    for answer in itertools.chain([result.x], result.x_local):
        assert np.linalg.norm(answer - [1, -1]) < 0.1
