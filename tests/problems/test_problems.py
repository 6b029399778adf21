import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, optimize

from mpizo.errors import InputError
from mpizo.problems import NAMES, make_problem
from mpizo.problems.appendix import _psi


def mean_of(problem):
    objectives = [problem.objective(i) for i in range(problem.agents)]
    return lambda x: np.mean([f(x) for f in objectives], axis=0)


def hessian(f, x, h=1e-3):
    steps = h * np.eye(x.size)
    return np.array(
        [f(x + e + steps) - f(x + e - steps) - f(x - e + steps) + f(x - e - steps) for e in steps]
    ) / (4 * h * h)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("agents", [1, 2, 3, 16])
@pytest.mark.parametrize("dim", [1, 2, 7])
def test_the_gap_is_the_mean_objective_above_its_least_value(name, agents, dim):
    problem = make_problem(name, dim, agents)
    f = mean_of(problem)
    rng = np.random.default_rng(0)
    for size in (1e-4, 3e-3, 1e-2, 1, 3):
        x = problem.minimiser + size * rng.normal(size=dim)
        assert problem.gap(x) == pytest.approx(f(x) - f(problem.minimiser), rel=1e-9, abs=1e-14)
        assert problem.gap(x) == make_problem(name, dim, 1).gap(x)


@pytest.mark.parametrize("name", NAMES)
def test_scipy_finds_the_same_minimiser(name):
    problem = make_problem(name, 5, 3)
    unit = 1e-3 if name == "appendix" else 1
    f = mean_of(problem)
    found = optimize.minimize(lambda u: f(u * unit) / unit**2, np.full(5, -8.0), jac="3-point")
    np.testing.assert_allclose(found.x * unit, problem.minimiser, atol=1e-5 * unit)


@pytest.mark.parametrize("name", NAMES)
def test_the_gap_stays_quadratic_close_to_the_minimiser(name):
    problem = make_problem(name, 6, 4)
    near, nearer = (problem.gap(problem.minimiser + 2.0**-k) * 4.0**k for k in (30, 40))
    assert nearer == pytest.approx(near, rel=1e-4)
    assert nearer > 0
    assert problem.gap(problem.minimiser) == 0


@pytest.mark.parametrize("name", ["quadratic", "nonconvex", "appendix"])
def test_alpha_is_the_least_curvature(name):
    problem = make_problem(name, 5, 4)
    least = np.linalg.eigvalsh(hessian(mean_of(problem), np.full(5, -0.3)))[0]
    assert least == pytest.approx(problem.alpha, rel=1e-6)


def test_the_smooth_problem_reaches_alpha_and_is_skewed():
    problem = make_problem("smooth", 1, 3)
    f = mean_of(problem)
    curvatures = [hessian(f, np.array([x])).item() for x in np.linspace(-3, 3, 200)]
    assert min(curvatures) == pytest.approx(problem.alpha, rel=1e-3)
    steps = np.linspace(-0.5, 0.5, 41)
    taylor = np.polynomial.polynomial.polyfit(steps, f(problem.minimiser + steps[:, None]), 9)
    assert np.abs(taylor[[3, 5]]) == pytest.approx([1 / 6, 1 / 120], rel=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_l_bounds_every_agents_curvature_without_much_slack(name):
    problem = make_problem(name, 3, 5)
    points = [*np.random.default_rng(0).uniform(-3, 3, (20, 3)), np.full(3, -0.005)]
    largest = max(
        np.linalg.norm(hessian(problem.objective(i), x, 1e-4), 2) for i in range(5) for x in points
    )
    assert 0.7 * problem.L < largest <= problem.L * (1 + 1e-5)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("agents", [2, 3, 16])
def test_agents_differ_and_only_nonconvex_ones_curve_down(name, agents):
    problem = make_problem(name, 4, agents)
    objectives = [problem.objective(i) for i in range(agents)]
    hessians = np.array([hessian(f, np.full(4, -0.3)) for f in objectives])
    assert (np.linalg.eigvalsh(hessians).min() < 0) == (name == "nonconvex")
    assert np.abs(hessians[0] - hessians[1]).max() > 0.1
    x, steps = problem.minimiser, 1e-6 * np.eye(4)
    slopes = np.array([(f(x + steps) - f(x - steps)) / 2e-6 for f in objectives])
    assert np.linalg.norm(slopes, axis=1).min() > 0.1
    assert len(np.unique(slopes.round(3), axis=0)) == agents


@pytest.mark.parametrize("u", [-12, -10, -7, -5, -1, 0, 3, 5, 8, 10, 30])
def test_psi_is_the_double_integral_of_the_papers_phi(u):
    knots = [-10, -5, 5, 10]
    expected, _ = integrate.quad(
        lambda t: (u - t) * np.interp(t, knots, [0, 1, -1, 0]), -20, u, points=knots
    )
    assert _psi(np.array(float(u))) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("dim", [1, 25, 10_000])
def test_the_appendix_starts_and_ends_in_its_domain(dim):
    problem = make_problem("appendix", dim, 2)
    for x in (problem.x0, problem.minimiser):
        assert x.max() <= 0
        assert np.linalg.norm(x) <= 1 + 1e-15
    assert problem.minimiser == pytest.approx(-0.01, rel=0.02)


@pytest.mark.parametrize("name", NAMES)
def test_a_table_of_points_gives_each_points_value(name):
    f = make_problem(name, 9, 3).objective(1)
    points = np.random.default_rng(0).normal(size=(5, 9))
    assert type(f(points[0])) is float
    np.testing.assert_allclose(f(points), [f(x) for x in points], rtol=1e-14)


@pytest.mark.parametrize("name", NAMES)
def test_only_the_instance_changes_the_draw(name):
    values = [make_problem(name, 4, 3, k).objective(2)([1, 2, 3, 4]) for k in (0, 0, 1)]
    assert values[0] == values[1] != values[2]


@pytest.mark.parametrize("name", NAMES)
def test_one_of_a_billion_agents_needs_only_a_few_vectors(name):
    tracemalloc.start()
    problem = make_problem(name, 10_000, 10**9)
    values = problem.objective(10**9 - 1)(problem.x0), problem.gap(problem.x0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(values).all()
    assert peak < 40 * problem.x0.nbytes


def test_scipy_is_never_imported():
    code = (
        "import sys; from mpizo.problems import make_problem;"
        "p = make_problem('appendix', 3, 2); p.gap(p.x0); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=100).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_problem("quadratc", 2, 1), "Did you mean 'quadratic'"),
        (lambda: make_problem("smooth", 0, 1), "variables .* from 1 to 100,000"),
        (lambda: make_problem("smooth", 10**12, 1), "100,000"),
        (lambda: make_problem("smooth", 2.5, 1), "whole number"),
        (lambda: make_problem("appendix", 10_001, 1), "10,000"),
        (lambda: make_problem("smooth", 2, 0), "agents"),
        (lambda: make_problem("smooth", 2, 1, -1), "instance"),
        (lambda: make_problem("smooth", 2, 3).objective(3), "from 0 to 2"),
        (lambda: make_problem("smooth", 2, 3).objective(0)([1.0]), "has 2 variables"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
