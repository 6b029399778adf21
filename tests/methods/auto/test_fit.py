"""Fits to residuals, against closed forms and SciPy."""

import itertools

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import mpizo
from mpizo.methods.auto.composite.fit.check import FitCheck
from mpizo.methods.auto.composite.fit.samples import Residuals
from mpizo.network.local import LocalNetwork
from tests.runs import FIT, MEASURED, TIMES, Recorded, decay, flaky, gauge, unreliable

pytestmark = pytest.mark.filterwarnings("error")
BEST, COVARIANCE = scipy.optimize.curve_fit(decay, TIMES, MEASURED, [3, 0.6, 0.5], xtol=1e-14)
ERRORS = np.sqrt(COVARIANCE.diagonal())


def fit(sites=None, agents=3, seed=0, **options):
    sites = sites or [gauge(agent, agents) for agent in range(agents)]
    return mpizo.simulate(sites, **FIT | {"budget": 80, "seed": seed} | options)


def dealt(f, agents=3):
    return [lambda x, i=i: f(x)[i::agents] for i in range(agents)]


def noisy(f, sigma, *seed):
    rng = np.random.default_rng(seed)
    return lambda x: (r := f(x)) + sigma * rng.normal(size=len(r))


def whole(x):
    return decay(TIMES, *x[:3]) - MEASURED


def assert_as_curve_fit(result, share=1e-3):
    assert np.all(np.abs(result.x - BEST) < share * ERRORS)
    np.testing.assert_allclose(result.covariance, COVARIANCE, rtol=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"agents": 1},
        {"agents": 3},
        {"log": [True, True, False]},
        {"bounds": [(0, 10), (0, 2), (0, 1)]},
        {"agents": 12, "graph": "ring", "rounds": 2},
        {"agents": 5, "graph": "star", "drop": 0.3},
    ],
    ids=str,
)
def test_the_answer_and_the_covariance_are_those_of_curve_fit(options):
    result = fit(**options)
    assert_as_curve_fit(result)
    assert result.warnings == ()
    assert result.fun == pytest.approx(np.sum(whole(BEST) ** 2) / result.agents)


def test_the_covariance_outlasts_the_last_tiny_steps():
    t = np.linspace(0, 4, 100)
    y = 3 * np.exp(-0.6 * t) + 0.05 * np.cos(7 * np.arange(100))
    _, expected = scipy.optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0), t, y)
    for seed in range(20):
        result = fit([lambda x: decay(t, *x, 0) - y], x0=[1, 1], seed=seed)
        np.testing.assert_allclose(result.covariance, expected, rtol=1e-3)


def test_with_no_noise_a_step_is_short_and_the_fit_ends_once_it_has_converged():
    result = fit(budget=5000)
    assert result.success
    assert "converged" in result.message
    assert result.nfev < 80
    assert result.nfev / result.nit < 4


@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 4))
@settings(max_examples=12)
def test_a_linear_fit_with_columns_of_any_size_has_the_closed_form(seed, d, agents):
    rng = np.random.default_rng(seed)
    sizes = 10.0 ** rng.integers(-9, 9, d)
    A = rng.normal(size=(d + 4, d))
    y = A @ rng.uniform(1, 2, d) + 0.1 * rng.normal(size=d + 4)
    result = fit(dealt(lambda x: A @ (x / sizes) - y, agents), x0=sizes, budget=20 * (d + 1))
    best, (squares,), *_ = np.linalg.lstsq(A, y)
    np.testing.assert_allclose(result.x / sizes, best, rtol=1e-6)
    expected = squares / 4 * np.linalg.inv(A.T @ A)
    found = result.covariance / np.outer(sizes, sizes)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3 * expected.max())


@pytest.mark.parametrize("size", [1e-7, 1e7])
def test_a_start_of_0_may_hide_any_size(size):
    result = fit(dealt(lambda x: whole(x / [1, 1, size])), budget=160)
    assert np.all(np.abs(result.x / [1, 1, size] - BEST) < 0.01 * ERRORS)


def test_agents_with_one_residual_or_none_follow_rosenbrocks_valley():
    sites = dealt(lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), 4)
    result = fit(sites, x0=[-1.2, 1], budget=60)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert np.isinf(result.covariance).all()  # As in curve_fit, with no degree of freedom left.
    assert result.warnings == ()


@pytest.mark.parametrize("digits", [5, 6])
@pytest.mark.parametrize("seed", range(3))
def test_a_program_that_prints_few_digits_converges(digits, seed):
    def printed(x):
        return np.array([float(f"{value:.{digits}g}") for value in decay(TIMES, *x)]) - MEASURED

    result = fit(dealt(printed), budget=400, seed=seed)
    assert np.all(np.abs(result.x - BEST) < 0.1 * ERRORS)
    assert np.all(np.abs(result.covariance - COVARIANCE) < 0.05 * np.outer(ERRORS, ERRORS))
    assert (result.warnings, result.nfev < 200) == ((), True)


@pytest.mark.parametrize("seeds", [None, "common"])
def test_noise_that_grows_with_x_does_not_bias_the_fit(seeds):
    """The mean of the squares is least at 1 / (1 + 4), and the squares of the means at 1."""

    def site(agent, run):
        own = np.random.default_rng([agent, run])

        def f(x, *seed):
            rng = np.random.default_rng(seed) if seed else own
            return x[0] - 1 + 2 * x[0] * rng.normal(size=400)

        return f

    results = [
        fit([site(i, run) for i in range(2)], x0=[0.5], budget=200, seed=run, seeds=seeds)
        for run in range(6)
    ]
    assert np.mean([result.x[0] for result in results]) == pytest.approx(1, abs=0.015)
    assert np.mean([result.fun for result in results]) < 0.02 * 400 * 4


def test_under_noise_the_error_is_near_the_least_possible_and_stderr_covers_it():
    results = [
        fit([noisy(gauge(i, 3), 0.05, i, seed) for i in range(3)], budget=400, seed=seed)
        for seed in range(8)
    ]
    misses = np.array([result.x - BEST for result in results])
    least = ERRORS * 0.05 / np.sqrt(np.sum(whole(BEST) ** 2) / 37) / np.sqrt(400)
    assert np.sqrt(np.mean((misses / least) ** 2)) < 2
    assert 0.4 < np.sqrt(np.mean((misses / [result.stderr for result in results]) ** 2)) < 1.5
    found = np.median([result.covariance for result in results], axis=0)
    np.testing.assert_allclose(np.sqrt(found.diagonal()), ERRORS, rtol=0.15)
    assert not any(result.warnings for result in results)


@pytest.mark.parametrize("seed", range(4))
def test_loud_noise_neither_hides_a_line_nor_makes_it_certain(seed):
    t, y = np.arange(5), np.array([1.1, 2.8, 5.1, 7.2, 8.7])
    f = noisy(lambda x: x[0] * t + x[1] - y, 3, seed)
    result = fit([f], x0=[0, 0], budget=200, seed=seed)
    assert np.all(np.abs(result.x - np.polyfit(t, y, 1)) < 3.5 * result.stderr)
    assert np.all((result.covariance.diagonal() > 0) & (result.covariance.diagonal() < 1))


def test_a_bound_that_binds_is_met_and_never_crossed():
    sites, bounds = [Recorded(gauge(i, 2)) for i in range(2)], ([0, 0, -1], [2.5, 5, 5])
    result = fit(sites, bounds=scipy.optimize.Bounds(*bounds), budget=120)
    expected = scipy.optimize.least_squares(whole, FIT["x0"], bounds=bounds, ftol=1e-14).x
    np.testing.assert_allclose(result.x, expected, atol=1e-5)
    assert max(point[0] for point in sites[0].points) == 2.5


def test_a_fixed_variable_has_no_variance_and_costs_no_degree_of_freedom():
    result = fit(x0=[1, 1, 0.5], bounds=[(None, None)] * 2 + [(0.5, 0.5)])
    _, expected = scipy.optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.5), TIMES, MEASURED)
    np.testing.assert_allclose(result.covariance, np.pad(expected, (0, 1)), rtol=0.01)


def test_an_integer_is_whole_and_the_others_fit_around_it():
    result = fit(integrality=[True, False, False], bounds=[(0, 9), (0, 3), (-2, 2)], budget=200)
    expected, _ = scipy.optimize.curve_fit(lambda t, b, c: decay(t, 3, b, c), TIMES, MEASURED)
    np.testing.assert_allclose(result.x, [3, *expected], atol=1e-4)


@pytest.mark.parametrize("most", [3.2, 9], ids=["binds", "loose"])
@pytest.mark.parametrize("limit", ["peak", "x[0] + x[2]"])
def test_a_fit_keeps_a_limit(most, limit):
    def site(i):
        return lambda x: {"residuals": whole(x)[i::2], "peak": x[0] + x[2]}

    result = fit([site(0), site(1)], constraints=f"{limit} <= {most}", budget=160)
    expected = scipy.optimize.minimize(
        lambda x: np.sum(whole(x) ** 2),
        BEST,
        constraints=scipy.optimize.LinearConstraint([1, 0, 1], ub=most),
        tol=1e-13,
    )
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)
    assert (result.feasible, result.warnings) == (True, ())


@pytest.mark.parametrize("failing", [flaky, unreliable])
def test_failed_queries_do_not_move_the_fit(failing):
    result = fit([failing(gauge(i, 3), 0.1) for i in range(3)], budget=240)
    assert result.failures
    assert_as_curve_fit(result, 0.01)


@pytest.mark.parametrize("answer", [np.nan, 1e10, np.full(40, 1e6), np.full(40, np.inf)])
def test_a_trial_point_far_inside_a_failing_region_does_not_end_the_run(answer):
    def guarded(x):
        return whole(np.append(x[:2], x[2:].mean())) if 0.55 < x[1] < 1.1 else answer

    result = fit([guarded], x0=[1, 1, *[0.1] * 12], budget=900)
    assert result.success
    assert result.failures
    np.testing.assert_allclose(result.x[:2], BEST[:2], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_fit_gets_past_an_edge_beyond_which_the_model_fails(seed):
    f = noisy(whole, 0.01, seed)
    result = fit([lambda x: f(x) if x[2] < 0.5 else np.nan], budget=300, seed=seed)
    assert np.all(np.abs(result.x - BEST) < ERRORS)


def test_a_start_at_which_the_model_fails_is_left():
    result = fit([lambda x: whole(x) if x[0] > 1.5 else np.nan], budget=200)
    assert_as_curve_fit(result)


def test_residuals_that_never_change_determine_nothing():
    result = fit([lambda x: np.zeros(5)], budget=40)
    assert np.isinf([*result.stderr, *result.covariance.flat]).all()
    assert "do not determine x[0], x[1], x[2]" in result.message


def test_stderr_holds_with_many_parameters():
    rng = np.random.default_rng(0)
    A, best = rng.normal(size=(240, 60)) / np.sqrt(60), rng.uniform(0.5, 1.5, 60)
    f = noisy(lambda x: np.tanh(A @ x) - np.tanh(A @ best), 0.01, 1)
    result = fit([f], x0=np.ones(60), budget=1220)
    assert np.sqrt(np.mean(((result.x - best) / result.stderr) ** 2)) < 1.6


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    result = fit(dealt(lambda x: whole([x[0] * x[3], x[1], x[2]])), x0=[1, 1, 0, 2, 7], budget=200)
    assert result.x[0] * result.x[3] == pytest.approx(BEST[0])
    assert np.isinf(result.covariance.diagonal()).tolist() == [True, False, False, True, True]
    np.testing.assert_allclose(result.covariance[1:3, 1:3], COVARIANCE[1:, 1:] * 37 / 35, rtol=0.01)
    assert result.x[4] == pytest.approx(7)
    together, alone = result.warnings
    assert "cannot tell x[0], x[3] apart" in together
    assert "do not determine x[4]," in alone


def test_under_mild_noise_such_parameters_are_named_too():
    f = noisy(lambda x: whole([x[0] + x[3], x[1], x[2]]), 0.01, 0)
    result = fit([f], x0=[1, 1, 0.2, 1, 7], budget=600)
    assert np.isinf(result.covariance.diagonal()).tolist() == [True, False, False, True, True]


def test_variables_that_have_no_effect_until_another_has_moved_are_fitted():
    assert_as_curve_fit(fit(x0=[0, 1, 0], budget=120))


def test_a_budget_that_ends_on_the_way_draws_a_warning():
    result = fit(x0=[30, 4, -5], budget=22)
    assert "larger budget" in result.warnings[0]
    assert len(result.warnings) == 1


def test_a_run_that_is_stopped_on_the_way_is_not_told_to_raise_its_budget():
    result = fit(x0=[30, 4, -5], callback=lambda x: True)
    assert (result.status, result.warnings) == (75, ())


def test_a_warm_start_saves_queries_on_new_data(tmp_path):
    fit(x0=[30, 4, -5], budget=400, checkpoint=tmp_path)
    for folder in (tmp_path, None):
        result = fit(dealt(lambda x: whole(x) - 0.1), x0=[30, 4, -5], warm_start=folder, budget=22)
        assert np.all(np.abs(result.x - BEST - [0, 0, 0.1]) < 0.01 * ERRORS) == bool(folder)


def test_messages_do_not_grow_with_the_data(monkeypatch):
    def widths(copies):
        seen.clear()
        fit(dealt(lambda x: np.tile(whole(x), copies)), budget=30)
        return set(seen)

    seen, mix = [], LocalNetwork.mix
    monkeypatch.setattr(
        LocalNetwork, "mix", lambda own, t, u: seen.append(u.shape) or mix(own, t, u)
    )
    assert widths(1) == widths(500) != set()


@pytest.mark.parametrize("agents", [1, 4])
def test_a_fit_follows_the_valley_of_three_exponentials_to_its_end(agents):
    t, true = np.linspace(0, 1.15, 24), np.array([0.0951, 1, 0.8607, 3, 1.5576, 5])  # Lanczos's.

    def curve(t, *b):
        return np.exp(-np.outer(t, b[1::2])) @ b[::2]

    y = curve(t, *true) + 1e-6 * np.cos(7 * np.arange(24))
    _, expected = scipy.optimize.curve_fit(curve, t, y, true, method="trf", jac="cs", xtol=1e-14)
    start = [0.5, 0.7, 3.6, 4.2, 4, 6.3]
    for seed in range(3):
        result = fit(dealt(lambda x: curve(t, *x) - y, agents), x0=start, budget=140, seed=seed)
        np.testing.assert_allclose(result.covariance, expected, rtol=0.02)


def test_a_fit_that_is_stopped_in_a_valley_answers_with_its_best_trial_point():
    t = np.linspace(400, 900, 25)

    def rates(x):
        return x[0] * t ** x[1] * np.exp(-x[2] / t) - 3e4 * t**1.2 * np.exp(-3000 / t)

    def stopped(after):
        steps = itertools.count(1)
        return fit([rates], x0=[1.3e4, 2, 5400], callback=lambda x: next(steps) == after)

    costs = [np.sum(rates(stopped(after).x) ** 2) for after in range(7, 22, 2)]
    assert costs == sorted(costs, reverse=True)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_vanishes_at_the_best_fit_does_not_hold_it_back(seed):
    rng = np.random.default_rng(seed)

    def moments(x):  # Chebyshev's quadrature. The odd ones are 0 at a symmetric start.
        exact = [0, -1 / 3, 0, -1 / 15, 0, -1 / 35]
        r = np.polynomial.chebyshev.chebvander(2 * x - 1, 6)[:, 1:].mean(axis=0) - exact
        return r * (1 + 0.01 * rng.normal(size=6))

    result = fit(dealt(moments, 4), x0=np.arange(1, 7) / 7, budget=140, seed=seed)
    assert np.sum(moments(result.x) ** 2) < 1e-14


def test_an_agent_with_no_noise_does_not_spend_faster_than_those_with_noise():
    sites = [Recorded(noisy(whole, 1e-4, 0)), Recorded(lambda x: whole(x)[:1])]
    fit(sites, callback=lambda x: len(sites[0].points) > 25)
    assert len(sites[1].points) <= len(sites[0].points) + 2


@given(st.integers(0, 999), st.integers(-12, 12))
@settings(max_examples=20)
def test_compressed_residuals_keep_their_distances_in_any_unit(seed, decades):
    table = 10.0**decades * np.random.default_rng(seed).normal(size=(5, 30))[[0, 1, 0, 2, 3, 4]]
    residuals = Residuals(1, len(table))
    for place, row in enumerate(table):
        residuals.add(0, place, 0, row)
    short = residuals.compressed(0, np.arange(len(table))).T
    np.testing.assert_allclose(pdist(short), pdist(table), atol=1e-6 * 10.0**decades)


def test_failures_at_the_last_two_points_do_not_undo_the_fit(monkeypatch):
    run, failing, checking = FitCheck.run, set(), []
    monkeypatch.setattr(FitCheck, "run", lambda *given: checking.append(True) or run(*given))

    def f(x):
        if checking and len(failing) < 2:
            failing.add(x.tobytes())
        return np.nan if x.tobytes() in failing else whole(x)

    result = fit([f], budget=400)
    assert result.failures
    assert_as_curve_fit(result)


@pytest.mark.parametrize("limits", [[], ["x[0] <= 9"]])
@pytest.mark.parametrize("beyond", [np.nan, 1e20])
@pytest.mark.parametrize("unit", [1e-4, 1e-12])
def test_a_start_of_0_is_narrowed_where_its_probes_fail_or_meet_a_wall(unit, beyond, limits):
    def f(x):
        offset = x[2] / unit
        return whole([x[0], x[1], offset]) + (0 if abs(offset) < 10 else beyond * offset)

    result = fit(dealt(f), x0=[2, 1, 0], budget=240, constraints=limits)
    assert np.all(np.abs(result.x / [1, 1, unit] - BEST) < 0.01 * ERRORS)
