"""Limits and the worst case, on problems whose answer is known in closed form or from SciPy."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from tests.runs import LIMITS, Recorded, assert_same, flaky, site, stop_at

pytestmark = pytest.mark.filterwarnings("error")


def noisy(f, sigma, *seed):
    rng = np.random.default_rng(seed)
    return lambda x: {name: value + sigma * rng.normal() for name, value in f(x).items()}


def solve(sites=None, agents=3, sigma=0.0, seed=0, **options):
    sites = sites or map(site, range(agents))
    sites = [noisy(f, sigma, seed, i) if sigma else f for i, f in enumerate(sites)]
    return mpizo.simulate(sites, **LIMITS | {"budget": 150, "seed": seed} | options)


@pytest.mark.parametrize("x0", [[2, 0.5], [0, 0], [-30, 40]])
def test_the_scenario_that_binds_decides_from_any_start(x0):
    result = solve(x0=x0)
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
    assert (result.feasible, result.warnings) == (True, ())
    assert 2 - 1e-6 < result.outputs["load"][0] <= 2


@pytest.mark.parametrize(
    ("limits", "answer"),
    [
        (["mean(load) <= 11 / 9"], [1, 1]),
        (["2 * mean(load) - 4 / 9 <= mean(2 + 0 * load)"], [1, 1]),
        (["load <= 25", "mean(tilt) == 2"], [4, 3]),
        (["25 >= load", "tilt >= 1"], [4, 3]),
        (["x[0]**2 + exp(x[1] - 1) <= 2"], [0.7320508, 1.3812422]),
    ],
)
def test_limits_on_the_mean_equalities_and_limits_on_the_variables(limits, answer):
    result = solve(constraints=limits)
    np.testing.assert_allclose(result.x, answer, atol=1e-4)
    assert result.feasible


def test_hock_and_schittkowski_71_with_each_limit_at_another_agent():
    def own(agent):
        return lambda x: {
            "cost": x[0] * x[3] * x[:3].sum() + x[2],
            "product": x.prod() if agent == 0 else 30,
            "squares": x @ x if agent == 1 else 40,
        }

    limits = ["product >= 25", "squares == 40"]
    result = solve(
        map(own, range(3)), x0=[1, 5, 5, 1], bounds=(1, 5), constraints=limits, budget=200
    )
    assert result.fun == pytest.approx(17.0140173, abs=1e-5)
    np.testing.assert_allclose(result.x, [1, 4.743, 3.82115, 1.379408], atol=1e-3)


def test_no_unit_matters():
    def f(x):
        outputs = site(0)(x / [1e-4, 1e5])
        return {"cost": 1e9 * outputs["cost"], "load": 1e-6 * outputs["load"]}

    result = solve([f], x0=[2e-4, 5e4], constraints=["load <= 2e-6"])
    np.testing.assert_allclose(result.x, [1e-4, 1e5], rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_start_at_zero_says_nothing_of_the_scale(unit):
    result = solve([lambda x: site(0)(x / unit)], x0=[0, 0], sigma=0.01, budget=400)
    np.testing.assert_allclose(result.x / unit, 1, atol=0.05)


def test_with_noise_the_answer_keeps_a_small_margin_and_its_errors_cover_it():
    results = [solve(agents=1, sigma=0.05, seed=seed, budget=300) for seed in range(10)]
    loads = np.array([result.x @ result.x for result in results])
    assert all(result.feasible for result in results)
    assert (loads <= 2).sum() >= 8
    assert np.median(2 - loads) < 0.015
    assert np.mean([np.abs(r.x - 1) < 1.96 * r.stderr for r in results]) >= 0.85


def test_a_limit_with_no_noise_is_met_exactly_beside_a_noisy_cost():
    rng = np.random.default_rng(0)

    def f(x):
        return {"cost": -x.sum() + 0.05 * rng.normal(), "load": np.cosh(x).sum()}

    for limit in ("load == 3", "(exp(x[0]) + exp(-x[0]) + exp(x[1]) + exp(-x[1])) / 2 == 3"):
        result = solve([f], constraints=[limit], budget=300)
        assert result.feasible
        assert np.cosh(result.x).sum() == pytest.approx(3, abs=1e-6)
        np.testing.assert_allclose(result.x, np.arccosh(1.5), atol=0.05)


def test_scenarios_with_the_same_noisy_equality_do_not_use_up_the_variables():
    def f(x):
        return {"cost": (x - [3, 0, 0]) @ (x - [3, 0, 0]), "sum": x.sum(), "idle": 0}

    limits = ["sum == 0", "idle == 0"]
    result = solve([f] * 4, x0=[1, 1, 1], constraints=limits, sigma=0.02, budget=300)
    np.testing.assert_allclose(result.x, [2, -1, -1], atol=0.02)
    assert result.feasible


def test_a_limit_on_the_mean_of_a_yes_or_no_is_a_chance_constraint():
    def depot(rng):
        return lambda x: {"cost": x[0], "short": rng.normal(10, 2) > x[0]}

    for seed in range(2):
        depots = [depot(np.random.default_rng([seed, i])) for i in range(2)]
        result = solve(depots, x0=[16], constraints="mean(short) <= 0.1", budget=1000, seed=seed)
        assert 0.06 < scipy.stats.norm(10, 2).sf(result.x[0]) < 0.11


def test_common_seeds_and_maximize():
    def f(x, seed):
        luck = np.random.default_rng(seed).normal(size=2)
        return {"cost": x.sum() + 10 * luck[0], "load": x @ x + 0.1 * luck[1]}

    result = solve([f], seeds="common", maximize=True, budget=400)
    np.testing.assert_allclose(result.x, 1, atol=0.02)


@pytest.mark.parametrize("maximize", [False, True])
def test_the_worst_case_is_the_centre_of_the_smallest_circle(maximize):
    corners, sign = np.array([[0, 0], [4, 0], [1, 3], [2, 1]]), -1 if maximize else 1
    sites = [lambda x, c=c: sign * (x - c) @ (x - c) for c in corners]
    result = solve(sites, x0=[5, 5], constraints=None, aggregate="worst", maximize=maximize)
    np.testing.assert_allclose(result.x, [2, 1], atol=1e-6)
    assert (result.fun, result.feasible) == (pytest.approx(sign * 5), None)


def test_a_noisy_worst_case_under_a_limit():
    sites = [lambda x, c=c: {"cost": (x - c) @ (x - c), "height": x[1]} for c in ([0, 0], [4, 0])]
    result = solve(sites, sigma=0.05, constraints="height >= 1", aggregate="worst", budget=300)
    np.testing.assert_allclose(result.x, [2, 1], atol=0.02)
    assert abs(result.fun - 5) < 0.05 + 3 * result.fun_stderr


@pytest.mark.parametrize("sigma", [0, 0.02])
def test_limits_that_conflict_are_named_with_their_scenarios(sigma):
    result = solve(constraints=["load <= 50", "tilt <= 1.5", "tilt >= 0"], sigma=sigma)
    assert (result.status, result.feasible) == (1, False)
    assert "These conflict: tilt <= 1.5 in agent 2; tilt >= 0 in agent 0." in result.message
    assert -0.52 < result.x[0] - result.x[1] < 0.02


def test_a_limit_out_of_reach_ends_at_the_point_that_breaks_it_least():
    result = solve(agents=1, bounds=[(2, 5), (-3, 3)])
    assert "load <= 2 is broken in agent 0, where it measured 4" in result.message
    np.testing.assert_allclose(result.x, [2, 0], atol=0.01)


def test_integers_end_whole_and_within_the_limit():
    def f(x):  # Servers and their speed, for a load of 7.
        assert x[0] == round(x[0])
        return {"cost": 3 * x[0] + x[0] * x[1] ** 2, "load": 7 / (x[0] * x[1])}

    options = {"bounds": [(1, 30), (0.5, 3)], "integrality": [True, False], "budget": 150}
    result = solve([f], x0=[15, 1], constraints="load <= 0.8", **options)
    np.testing.assert_allclose(result.x, [5, 1.75], atol=1e-5)


def test_logarithms_and_hard_bounds():
    seen = Recorded(lambda x: {"cost": x[0] + 1e4 * x[1], "gain": x[0] * x[1]})
    options = {"bounds": [(1e-3, 50), (1e-6, 1)], "log": True}
    result = solve([seen], x0=[1, 1e-4], constraints="gain >= 1", **options)
    np.testing.assert_allclose(result.x, [50, 0.02], rtol=1e-5)
    assert np.max(seen.points, axis=0)[0] <= 50


def test_a_limit_that_is_flat_wherever_it_holds():
    def f(x):
        return {"cost": x[0] + 2 * x[1], "flood": round(max(0, 8 - x[0] * x[1]), 3)}

    result = solve([f], x0=[6, 6], bounds=(0.1, 10), constraints="flood <= 0", budget=200)
    assert result.outputs["flood"] == 0
    assert result.fun < 8.1


@pytest.mark.parametrize(
    "spoil",
    [lambda f: flaky(f, 0.1), lambda f: lambda x: np.nan if x[0] > 1.5 else f(x)],
    ids=["now and then", "at the start"],
)
def test_failed_queries(spoil):
    result = solve([site(0), spoil(site(1))], budget=400, bounds=(-4, 4))
    np.testing.assert_allclose(result.x, 1, atol=0.01)
    assert result.failures


@pytest.mark.parametrize("budget", [6, 7, 8, 12, 20, 31])
def test_a_tiny_budget_is_kept_and_a_poor_answer_is_not_passed_off_as_good(budget):
    seen = Recorded(site(0))
    result = solve([seen], budget=budget)
    assert len(seen.points) <= budget
    assert result.warnings or not result.success or np.abs(result.x - 1).max() < 1e-3
    assert not result.success or result.x @ result.x <= 2


def test_it_says_when_the_noise_hides_any_gain_over_a_feasible_start():
    def f(x):
        return {"cost": 1e-3 * x.sum(), "load": x @ x - 9}

    assert "No gain" in solve([f], sigma=0.5, x0=[1, 1], budget=100).message


def test_a_limit_that_saturates_does_not_let_the_cost_run_away():
    def f(x):
        return {"cost": x[0], "load": 4 * scipy.stats.norm(10, 0.5).sf(x[0])}

    assert solve([f], sigma=0.05, x0=[16], budget=200).x[0] == pytest.approx(10, abs=0.05)
    stuck = solve([f], x0=[1], bounds=(-1e3, 2), budget=100)
    assert (stuck.feasible, stuck.x[0] > 0) == (False, True)


@pytest.mark.parametrize("budget", [24, 32, 40, 60, 120])
def test_an_answer_that_had_to_fall_back_from_a_cliff_is_near_it_or_says_so(budget):
    def f(x):
        return {"cost": x[0], "flood": 0 if x[0] > 3 else 5 + (3 - x[0]) / 100}

    result = solve([f], x0=[10], bounds=(0, 20), constraints="flood <= 0", budget=budget)
    assert result.feasible
    owns_up = result.warnings or result.x[0] - 3 < 1.96 * result.stderr[0]
    assert result.x[0] < 3.2 or (budget < 120 and owns_up)


def test_tol_ends_the_run():
    result = solve(agents=2, sigma=0.01, budget=10**6, tol=0.01)
    assert "below tol" in result.message
    assert 2 - result.x.sum() < 0.02


def test_a_cost_that_falls_without_limit_is_a_failure():
    assert "diverged" in solve(agents=1, constraints="tilt <= 1", budget=2000).message


def test_a_resumed_and_then_extended_run(tmp_path):
    options = {"noise": mpizo.Noise("gaussian", 0.05), "budget": 500, "agents": 2}
    assert solve(checkpoint=tmp_path, callback=stop_at(66), **options).feasible is None
    assert_same(solve(checkpoint=tmp_path, **options), solve(**options))
    longer = solve(checkpoint=tmp_path, **options | {"budget": 600})
    assert longer.feasible
    warm = solve(agents=1, warm_start=tmp_path, x0=[9, 9], budget=40)
    np.testing.assert_allclose(warm.x, 1, atol=1e-3)


@pytest.mark.parametrize(
    "network", [{"rounds": 2}, {"rounds": 1, "drop": 0.3}, {"graph": "star"}], ids=str
)
def test_a_limit_that_one_agent_knows_holds_on_a_poor_network(network):
    result = solve(agents=8, budget=80, **{"graph": "ring", **network})
    np.testing.assert_allclose(result.x, 1, atol=1e-3)
    assert result.feasible


def test_no_iterate_depends_on_a_mean_that_the_hub_takes(monkeypatch):
    from mpizo.network.local import LocalNetwork

    expected, agree = solve(callback=stop_at(8)).x_local, LocalNetwork.agree
    monkeypatch.setattr(LocalNetwork, "agree", lambda *arguments: agree(*arguments) / 2)
    assert solve(callback=stop_at(8)).x_local.tolist() == expected.tolist()


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 3))
def test_any_convex_problem_matches_scipy(seed, d, agents):
    rng = np.random.default_rng(seed)
    target, centres = 3 * rng.normal(size=d), rng.normal(size=(agents, d)) / 2
    radius = 1 + np.linalg.norm(centres, axis=1).max()

    def cost(x):
        return np.cosh((x - target) / 2).sum()

    limit = {"type": "ineq", "fun": lambda x: radius**2 - ((x - centres) ** 2).sum(axis=1)}
    best = scipy.optimize.minimize(cost, np.zeros(d), constraints=limit, tol=1e-12).fun
    sites = [lambda x, c=c: {"cost": cost(x), "far": np.linalg.norm(x - c) ** 2} for c in centres]
    options = {"constraints": f"far <= {radius**2}", "budget": 40 * (d + 1), "seed": seed}
    result = solve(sites, x0=rng.uniform(1, 3, d), **options)
    assert result.feasible
    assert result.fun == pytest.approx(best, rel=1e-4)


def pond(seed, **options):
    """The cheapest with an expected peak of 2 is at (8, 2). Only the peak is noisy."""
    rng = np.random.default_rng(seed)

    def f(x):
        return {"cost": x[0] + 4 * x[1], "peak": 32 / x.prod() + 0.4 * rng.normal()}

    options |= {"bounds": (1, 30), "constraints": ["peak <= 2"], "budget": 200, "seed": seed}
    return mpizo.simulate([f], [5, 5], **options)


def test_a_point_that_is_cheaper_only_by_breaking_a_noisy_limit_is_not_preferred():
    """With 1 in 20 broken, 4 of 24 would happen by chance once in 30 times."""
    assert sum(pond(seed).x.prod() < 16 for seed in range(24)) < 4


def test_an_integer_that_the_noise_leaves_open_has_an_error_and_so_has_its_partner():
    results = [pond(seed, integrality=[True, False]) for seed in range(8)]
    assert sum(result.x[0] != 8 for result in results) > 2
    assert sum(np.all(abs(r.x - [8, 2]) <= 3 * r.stderr) for r in results) >= 7
