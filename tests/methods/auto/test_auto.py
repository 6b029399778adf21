"""Auto from end to end, on problems whose minimum is known in closed form or from SciPy."""

import itertools

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from mpizo.methods.auto import constants
from mpizo.methods.auto.full import Full
from mpizo.problems import make_problem

pytestmark = pytest.mark.filterwarnings("error")

CENTRE = np.array([0.5, -1.2, 0.8, 1.5, -0.3, 0.1])
NOISE = mpizo.Noise("gaussian", 0.3)


def valley(d, condition, centre):
    turn = np.linalg.qr(np.random.default_rng(d).normal(size=(d, d)))[0]
    hessian = turn * np.geomspace(1, condition, d) @ turn.T
    return lambda x: (x - centre) @ hessian @ (x - centre) / 2


def skewed(x):
    z = np.minimum(x - CENTRE, 700)
    return np.sum(np.exp(z) - z - 1)


bowl = valley(6, 30, CENTRE)


def solve(f, x0=(0.0,) * 6, agents=4, **options):
    """Minimise f through agents that are each tilted their own way."""
    tilts = np.random.default_rng(1).normal(size=(agents, len(x0)))
    objectives = [lambda x, tilt=tilt: f(x) + tilt @ x for tilt in tilts - tilts.mean(axis=0)]
    return mpizo.simulate(objectives, x0, **{"budget": 2000, "seed": 0, **options})


@pytest.mark.parametrize(
    ("f", "d", "budget"),
    [
        (valley(1, 1, 3), 1, 100),
        (valley(6, 1e6, CENTRE), 6, 1500),
        (valley(20, 30, 1), 20, 2000),
        (skewed, 6, 1000),
        (scipy.optimize.rosen, 2, 1000),
    ],
)
def test_without_noise_it_removes_all_but_1e_9_of_the_gap(f, d, budget):
    result = solve(f, np.zeros(d), agents=2, budget=budget)
    assert f(result.x) < 1e-9 * f(np.zeros(d))
    assert result.success


@pytest.mark.parametrize("shape", [lambda z: z @ z, lambda z: np.sqrt(1 + z @ z)])
def test_it_finds_an_unbounded_optimum_thousands_of_units_away(shape):
    result = solve(lambda x: shape(x - 4000 * CENTRE), noise=NOISE, budget=4000)
    np.testing.assert_allclose(result.x, 4000 * CENTRE, atol=0.05)


@pytest.mark.parametrize(("distance", "sigma"), [(3e3, 1), (1e6, 0)])
def test_it_finds_the_end_of_a_distant_rotated_valley(distance, sigma):
    centre = distance * np.cos(np.arange(16))
    noise = mpizo.Noise("gaussian", sigma)
    result = solve(valley(16, 1e3, centre), np.zeros(16), noise=noise, budget=3200)
    np.testing.assert_allclose(result.x, centre, rtol=0, atol=0.05)


def test_a_quadratic_is_solved_soon_after_its_hessian_could_be_known():
    # 16 variables have 136 second derivatives, and a step measures 16 of them.
    f = valley(16, 1e3, 3 * np.cos(np.arange(16)))
    assert f(solve(f, np.zeros(16), budget=20 * 34).x) < 1e-6 * f(np.zeros(16))


def test_a_start_near_a_bound_does_not_hide_a_gentle_slope():
    def f(x):
        return np.sum(((x - 300) / [300, 1, 1]) ** 2)

    options = {"budget": 800, "bounds": (-3, None), "noise": NOISE}
    for seed in range(4):
        assert f(mpizo.simulate([f] * 4, [0, 299, 299], seed=seed, **options).x) < 0.01


def test_it_handles_non_convex_agents_on_a_path():
    problem = make_problem("nonconvex", 6, 12)
    objectives = [problem.objective(agent) for agent in range(12)]
    result = mpizo.simulate(objectives, problem.x0, budget=1000, graph="path", noise=NOISE, seed=0)
    np.testing.assert_allclose(result.x, problem.minimiser, atol=0.01)
    assert result.rounds > 1


def test_wild_units_need_no_hint():
    units = np.geomspace(1e-5, 1e5, 6)
    objectives = [lambda x: skewed(x / units)] * 4
    result = mpizo.simulate(objectives, np.zeros(6), budget=4000, noise=NOISE, seed=0)
    np.testing.assert_allclose(result.x / units, CENTRE, atol=0.1)


def test_a_steep_wall_at_an_unknown_distance_seldom_spoils_a_run():
    def error(seed):
        rng = np.random.default_rng(seed)
        centre, unit = rng.uniform(-2, 2, 2), 10 ** rng.uniform(0, 3)

        def f(x):
            z = np.minimum(x / unit - centre, 300)
            return np.sum(np.exp(z) - z - 1, axis=-1)

        options = {"budget": 400, "noise": mpizo.Noise("gaussian", 1), "vectorized": True}
        return f(mpizo.simulate([f] * 4, [0, 0], seed=seed, **options).x)

    assert sum(error(seed) > 0.3 for seed in range(12)) <= 1


@pytest.mark.parametrize("size", [1e-120, 1e120])
def test_the_size_of_the_values_does_not_matter(size):
    def run(size):
        noise = mpizo.Noise("gaussian", 0.3 * size)
        objectives = [lambda x: size * bowl(x)] * 4
        return mpizo.simulate(objectives, np.zeros(6), budget=600, noise=noise, seed=0).x

    np.testing.assert_allclose(run(size), run(1), atol=1e-6)


def test_it_beats_the_best_single_radius_on_a_skewed_objective():
    # With sign vectors times a, the bias is a^2 / 6 and the variance sigma^2 / (n T a^2).
    a = np.geomspace(0.01, 1, 200)
    best = (6 / 2 * (a**4 / 36 + 0.3**2 / (4 * 6000 * a**2))).min()
    errors = [skewed(solve(skewed, noise=NOISE, budget=6000, seed=seed).x) for seed in range(3)]
    assert np.median(errors) < best


@pytest.mark.parametrize("name", ["alternating", "adversary", "drift", "heavy-tailed"])
def test_biased_noise_does_not_move_the_answer(name):
    result = solve(bowl, noise=mpizo.Noise(name, 1), bounds=(-5, 5))
    np.testing.assert_allclose(result.x, CENTRE, atol=0.02)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda value, x: round(value, 1),
        lambda value, x: value + 0.1 * np.sin(1e7 * x @ CENTRE),
        lambda value, x: value if np.abs(x - CENTRE).max() < 2.5 else np.nan,
        lambda value, x: value + 1e6 * (np.sin(1e7 * x @ CENTRE + 1) > 0.9999),
    ],
    ids=["rounded", "rough", "undefined further out", "rare spikes"],
)
def test_awkward_simulators(spoil):
    result = mpizo.simulate([lambda x: spoil(bowl(x), x)] * 2, np.zeros(6), budget=3000, seed=0)
    assert bowl(result.x) < 0.02  # A fifth of the rounding and of the roughness.


@pytest.mark.parametrize(
    ("options", "reference"),
    [
        ({"bounds": (0, None)}, {"bounds": [(0, None)] * 6}),
        ({"bounds": (-1.21, 1.51)}, {}),
        ({"domain": mpizo.Box(-0.4, 0.4)}, {"bounds": [(-0.4, 0.4)] * 6}),
        ({"domain": mpizo.Ball()}, {"constraints": {"type": "ineq", "fun": lambda x: 1 - x @ x}}),
        (
            {"domain": lambda x: x / max(1, np.linalg.norm(x))},
            {"constraints": {"type": "ineq", "fun": lambda x: 1 - x @ x}},
        ),
        (
            {"domain": mpizo.HalfSpace(np.ones(6), -2)},
            {"constraints": {"type": "ineq", "fun": lambda x: -2 - x.sum()}},
        ),
        (
            {"domain": mpizo.Simplex(3), "bounds": (0, 3)},
            {"constraints": {"type": "eq", "fun": lambda x: 3 - x.sum()}, "bounds": [(0, 3)] * 6},
        ),
    ],
    ids=["on bounds", "just inside", "box", "ball", "function", "half-space", "hard simplex"],
)
def test_constrained_minima_match_scipy(options, reference):
    best = scipy.optimize.minimize(bowl, np.zeros(6), method="SLSQP", tol=1e-12, **reference).x
    result = solve(bowl, agents=2, budget=1200, noise=mpizo.Noise("gaussian", 0.01), **options)
    np.testing.assert_allclose(result.x, best, atol=0.01)


def test_the_intervals_cover_the_minimiser_without_being_slack():
    scores = []
    for seed in range(6):
        for f in bowl, skewed:
            result = solve(f, noise=NOISE, seed=seed, budget=1500)
            scores += list(np.abs(result.x - CENTRE) / result.stderr)
    assert np.mean(np.array(scores) < 1.96) >= 0.85
    assert np.median(scores) > 0.2  # For an exact standard error this would be 0.67.


def test_it_says_when_the_budget_was_too_small_or_it_was_still_moving():
    assert "too small" in solve(bowl, noise=NOISE, budget=50).message
    assert "still moving" in solve(lambda x: np.abs(x - 1e6).sum(), budget=160).message
    assert solve(bowl, noise=NOISE).warnings == ()


@pytest.mark.parametrize("noise", [None, NOISE])
def test_an_objective_with_no_minimum_is_a_failure(noise):
    for seed in range(6):
        result = solve(np.sum, noise=noise, seed=seed)
        assert not result.success
        assert "diverged" in result.message


def test_a_variable_with_no_effect_has_a_large_stderr_and_seldom_disturbs_the_others():
    options = {"x0": np.zeros(7), "noise": NOISE, "budget": 3000}
    results = [solve(lambda x: bowl(x[:6]), seed=seed, **options) for seed in range(9)]
    errors = np.array([np.abs(result.x[:6] - CENTRE) for result in results])
    stderrs = np.array([result.stderr for result in results])
    assert np.median(errors.max(axis=1)) < 0.02
    assert np.mean(errors < 1.96 * stderrs[:, :6]) >= 0.85
    assert np.median(stderrs[:, 6] / stderrs[:, :6].max(axis=1)) > 100


def test_after_an_overflow_in_the_model_it_starts_again_from_where_it_is(monkeypatch):
    update, calls = Full.update, itertools.count()

    def overflow_once(model, *arguments):
        own = update(model, *arguments)
        if next(calls) == 10:
            model.g[1] = np.inf
        return own

    monkeypatch.setattr(Full, "update", overflow_once)
    np.testing.assert_allclose(solve(bowl, noise=NOISE).x, CENTRE, atol=0.01)
    assert next(calls) > 10


def test_with_a_kronecker_covariance_it_solves_a_badly_scaled_problem():
    units, centre = np.geomspace(0.01, 100, 60), np.cos(np.arange(60))

    def f(x):
        return np.sum(np.cosh(np.clip(x / units - centre, -50, 50)) - 1, axis=-1)

    options = {"budget": 6000, "noise": mpizo.Noise("gaussian", 0.01), "vectorized": True}
    assert f(mpizo.simulate([f] * 2, 2 * units, seed=0, **options).x) < 1e-4 * f(2 * units)


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_tol_ends_the_run_once_it_is_met(tol):
    result = solve(bowl, noise=NOISE, budget=10**6, tol=tol)
    assert "below tol" in result.message
    assert tol / 1000 < bowl(result.x) < 3 * tol


@pytest.mark.parametrize(
    "f", [lambda x: 1.0, lambda x: np.tanh(np.sum((x - 30) ** 2))], ids=["constant", "plateau"]
)
def test_tol_does_not_fire_where_nothing_can_be_seen(f):
    result = mpizo.simulate([f], [1, 1], budget=300, tol=1e-3, bounds=(-50, 50), seed=0)
    assert "below tol = 0.001: " not in result.message
    assert result.warnings


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 5))
def test_any_boxed_quadratic_in_any_units_is_solved(seed, d, agents):
    rng = np.random.default_rng(seed)
    units, centre = 10 ** rng.uniform(-4, 4, d), rng.uniform(-1.5, 1.5, d)
    f = valley(d, 10 ** rng.uniform(0, 3), centre)
    start = rng.uniform(-1.2, 1.2, d).clip(-1, 1)
    best = scipy.optimize.minimize(f, start, method="SLSQP", bounds=[(-1, 1)] * d, tol=1e-13).fun
    result = mpizo.simulate(
        [lambda x: f(x / units)] * agents,
        start * units,
        budget=80 * (2 * d + 2),
        bounds=np.column_stack([-units, units]),
        noise=mpizo.Noise("gaussian", 0.01),
        seed=seed,
    )
    assert f(result.x / units) - best < 1e-3


def test_one_more_variable_does_not_change_the_kind_of_result():
    def gap(d):
        f, noise = valley(d, 300, np.cos(np.arange(d))), mpizo.Noise("gaussian", 0.05)
        return f(solve(f, np.zeros(d), agents=1, noise=noise, budget=120 * d).x) / f(np.zeros(d))

    assert max(gap(constants.MOST_FULL), gap(constants.MOST_FULL + 1)) < 1e-4


def test_variables_in_several_blocks_are_all_solved(monkeypatch):
    monkeypatch.setattr(constants, "MATRIX_ENTRIES", 35 * 12)
    centre = np.cos(np.arange(35))
    result = solve(lambda x: np.cosh(x - centre).sum(), np.zeros(35), agents=2, bounds=(-3, 3))
    np.testing.assert_allclose(result.x, centre, atol=1e-3)


def test_agents_that_only_seem_to_agree_at_the_start_do_not_stall():
    # All tilts are 0 at the start, and the first probes are too narrow to show them.
    for seed in range(24):
        assert np.abs(solve(bowl, noise=NOISE, seed=seed, budget=600).x - CENTRE).max() < 0.02
