"""The benchmark's own footing: true minimisers, honest noise, and losses that stay visible."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import rosen

import mpizo
from tests.benchmarks import store
from tests.benchmarks.accuracy import cache, heldout, suites
from tests.benchmarks.accuracy.noise import NOISES, Noisy
from tests.benchmarks.accuracy.peers import Peer
from tests.benchmarks.accuracy.score import score_auto

CASES = [
    *(pytest.param(c, id=c.name) for c in suites.HEADLINE + suites.DIMS if c.d <= 30),
    *(pytest.param(c, id=f"heldout{k}") for k, c in enumerate(heldout.HEADLINE)),
]


def derivatives(f, x, steps):
    """Gradient and Hessian of a vectorised f, per step, by plain central differences."""
    d, moves = len(x), np.diag(steps)
    gradient = (f(x + moves / 100) - f(x - moves / 100)) * 50
    corners = [
        a * b * f((x + a * moves[:, None] + b * moves).reshape(-1, d))
        for a in (1, -1)
        for b in (1, -1)
    ]
    return gradient, sum(corners).reshape(d, d) / 4


@pytest.mark.parametrize("case", CASES)
def test_newton_cannot_improve_the_minimiser(case):
    p = case.problem

    def mean(x):
        return sum(p.f(x, agent) for agent in range(case.agents)) / case.agents

    gradient, hessian = derivatives(mean, p.x_star, 1e-3 * p.scale)
    at_lower, at_upper = p.x_star == p.lower, p.x_star == p.upper
    free = ~(at_lower | at_upper)
    assert (gradient[at_lower] > 0).all()
    assert (gradient[at_upper] < 0).all()
    gradient, hessian = gradient[free], hessian[np.ix_(free, free)]
    assert np.linalg.eigvalsh(hessian)[0] > 0
    assert gradient @ np.linalg.solve(hessian, gradient) / 2 < 1e-12
    assert mean(p.x_star[None])[0] == pytest.approx(p.f_star, rel=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_problem_is_as_labelled(case):
    p = case.problem
    assert ((p.lower < p.x0) & (p.x0 < p.upper)).all()
    radii = np.geomspace(0.01, 5, 200)[:, None] * p.scale
    points = p.x_star + radii * np.random.default_rng(0).normal(size=radii.shape)
    assert p.mean(np.clip(points, p.lower, p.upper)).min() >= p.f_star

    line = p.mean(np.linspace(p.x_star, p.x0, 5))
    assert (np.abs(np.diff(line, 3)).max() < 1e-9 * line[-1] - 1e-9 * line[0]) == p.quadratic

    moves = 1e-5 * np.diag(p.scale)
    own_gradient = (p.f(p.x_star + moves, 0) - p.f(p.x_star - moves, 0)) / 2e-5
    assert np.linalg.norm(own_gradient) > 0.01


def test_rosenbrock_is_the_classic_function():
    p = suites.find("rosenbrock/d10/1000d").problem
    assert p.error(p.x0) == pytest.approx(rosen(p.x0))


@pytest.mark.parametrize("cases", [suites.HEADLINE, heldout.HEADLINE], ids=["dev", "heldout"])
def test_half_of_the_headline_is_quadratic(cases):
    assert 2 * sum(case.problem.quadratic for case in cases) == len(cases)


@pytest.mark.parametrize("noise", NOISES)
def test_noise_has_the_stated_size_however_queries_are_batched(noise):
    p = suites.HEADLINE[0].problem
    points = np.tile(p.x0, (20_000, 1))
    values = Noisy(p, noise, 0, 1)(points)
    assert np.sqrt(np.mean((values - p.f(points, 1)) ** 2)) == pytest.approx(p.sigma, rel=0.1)
    singly = Noisy(p, noise, 0, 1)
    assert [singly(p.x0) for _ in range(5)] == pytest.approx(values[:5])


@pytest.mark.parametrize(("noise", "share"), [("gaussian", 8**-0.5), ("hostile", 0.96)])
def test_the_mean_of_eight_agents_damps_only_independent_noise(noise, share):
    p = suites.HEADLINE[0].problem
    values = Noisy(p, noise, 0)(np.tile(p.x0, (5000, 1)))
    assert values.std() == pytest.approx(share * p.sigma, rel=0.05)


def test_a_changed_case_misses_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "FOLDER", tmp_path)
    case, peer = suites.HEADLINE[0], Peer("idle", lambda *_: np.zeros(10), "numpy", revision=1)

    def bowl(*arguments):
        return replace(case.family(*arguments), sigma=1.01)

    cache.ensure(case, peer, 0)
    assert cache.load(case, peer, 0) == pytest.approx(case.problem.x0)
    assert cache.load(case, peer, 1) is None
    assert cache.load(case, replace(peer, revision=2), 0) is None
    assert cache.load(replace(case, family=bowl), peer, 0) is None


def test_one_crash_loses_the_case(monkeypatch):
    case = suites.HEADLINE[0]

    def simulate(fs, x0, seed, **_):
        if seed == 2:
            fs[0](x0 + 100)
        return SimpleNamespace(x=case.problem.x_star, stderr=np.ones(10), success=True)

    monkeypatch.setattr(mpizo, "simulate", simulate, raising=False)
    monkeypatch.setattr("tests.benchmarks.accuracy.score.PEERS", [])
    score = score_auto(case, 3)
    score.peers = {"peer": 1.0}
    assert score.ratio > 1
    assert score.covered == [1, 1, 0]
    assert "outside the bounds" in score.crashes[0]
