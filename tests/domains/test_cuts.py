import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from mpizo.domains import Ball, Box, HalfSpace, Intersection, Simplex, split_box
from mpizo.domains.cuts import project_in_metric

KINDS = ["ball", "halfspace", "simplex", "orthant", "box ball", "box simplex"]


class Rotated:
    """A metric with the given condition number, once the variables' units are divided out."""

    def __init__(self, rng, units, condition):
        axes = np.linalg.qr(rng.normal(size=(units.size, units.size)))[0]
        roots = np.geomspace(1, condition, units.size) ** 0.5
        self.factor, self.inverse = units[:, None] * axes / roots, (axes * roots).T / units

    def expand(self, z):
        return z @ self.factor.T

    def contract(self, g):
        return g @ self.factor

    def whiten(self, v):
        return v @ self.inverse.T


class Diagonal:
    def __init__(self, units):
        self.units = units

    def expand(self, z):
        return z * self.units

    contract = expand

    def whiten(self, v):
        return v / self.units


def make_set(kind, rng, units):
    size = np.linalg.norm(units) / 3
    return {
        "ball": Ball(0.1 * units, size),
        "halfspace": HalfSpace(rng.uniform(0.5, 1, units.size) / units, -1),
        "simplex": Simplex(size),
        "orthant": Intersection(Ball(0, size), Box(upper=0)),
        "box ball": Intersection(Ball(0.1 * units, size), Box(-0.5 * units, 0.7 * units)),
        "box simplex": Intersection(Simplex(units.sum() / 4), Box(0, 0.6 * units)),
    }[kind]


def planted(domain, root, rng, units):
    """Return a point and its projection, which a normal of the set there makes optimal."""
    outside = 3 * units * rng.normal(size=units.size)
    if isinstance(domain, HalfSpace):
        outside = np.abs(outside)
    answer = domain(outside)
    lower, upper, rest = split_box(domain, units.size)
    if isinstance(rest, Ball):
        on_sphere = np.linalg.norm(answer - rest.center) > rest.radius * (1 - 1e-14)
        normal = on_sphere * (answer - rest.center) / rest.radius**2
    elif isinstance(rest, HalfSpace):
        normal = rest.normal
    else:
        normal, lower = np.full(units.size, 1 / rest.total), np.maximum(lower, 0)
    normal = normal + rng.random(units.size) / units * (1.0 * (answer == upper) - (answer == lower))
    return answer + root.expand(root.contract(normal)), answer


def distance(root, x, point):
    return (root.whiten(x - point) ** 2).sum()


def check_planted(kind, dim, condition, spread, seed):
    rng = np.random.default_rng(seed)
    units = rng.permutation(np.geomspace(1 / spread, spread, dim))
    domain, root = make_set(kind, rng, units), Rotated(rng, units, condition)
    point, answer = planted(domain, root, rng, units)
    calls = []

    def project(x):
        calls.append(x)
        return domain(x)

    x = project_in_metric(point, project, root, domain(0.3 * units * rng.normal(size=dim)))
    assert np.linalg.norm(domain(x) - x) <= 1e-14 * spread
    # With wide units, the Euclidean projection's own rounding blurs the smallest variables.
    tolerance = 1e-10 if spread < 1e3 else 1e-7
    assert distance(root, x, point) == pytest.approx(distance(root, answer, point), rel=tolerance)
    return len(calls)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [2, 30])
@pytest.mark.parametrize(("condition", "spread"), [(10, 1), (1e8, 1), (1e8, 1e4)])
def test_a_planted_answer_is_found_in_few_projections(kind, dim, condition, spread):
    assert check_planted(kind, dim, condition, spread, seed=0) < 150 + 5 * dim


@pytest.mark.parametrize("kind", ["orthant", "box simplex"])
def test_two_hundred_variables(kind):
    assert check_planted(kind, 200, 1e8, 10, seed=0) < 1000


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from(KINDS), st.integers(1, 12), st.floats(0, 8), st.integers(0, 2**32))
def test_random_planted_answers(kind, dim, digits, seed):
    check_planted(kind, dim, 10**digits, 10, seed)


@pytest.mark.parametrize("condition", [10, 1e8])
def test_a_box_matches_scipys_bounded_least_squares(condition):
    rng = np.random.default_rng(1)
    units = np.geomspace(1e-4, 1e4, 20)
    root, point = Rotated(rng, units, condition), 2 * units * rng.normal(size=20)
    found = optimize.lsq_linear(root.inverse * units, root.whiten(point), (-1, 1), "bvls", 1e-15)
    x = project_in_metric(point, Box(-units, units), root, np.zeros(20))
    assert distance(root, x, point) == pytest.approx(2 * found.cost, rel=1e-10)
    np.testing.assert_allclose(x / units, found.x, atol=1e-4)


def test_a_users_ellipsoid_matches_the_closed_form():
    axes = np.geomspace(0.3, 3, 6)

    def project(x):
        def excess(t):
            return np.linalg.norm(x * axes / (axes**2 + t)) - 1

        if excess(0) > 0:
            x *= axes**2 / (axes**2 + optimize.brentq(excess, 0, 1e12, xtol=1e-16))
        return x

    # In the ellipsoid's own metric, the nearest point lies on the ray from the centre.
    point, start = np.arange(1.0, 7), np.zeros(6)
    x = project_in_metric(point, project, Diagonal(axes), start)
    least = (np.linalg.norm(point / axes) - 1) ** 2
    assert distance(Diagonal(axes), x, point) == pytest.approx(least, rel=1e-9)
    assert (point.tolist(), start.tolist()) == ([1, 2, 3, 4, 5, 6], [0] * 6)


def test_fixed_variables_keep_their_exact_values():
    rng = np.random.default_rng(2)
    domain = Intersection(Simplex(), Box([0.1, 0, 0], [0.1, 1, 1]))
    root, point = Rotated(rng, np.ones(3), 10), np.array([0.3, 0.5, 0.6])
    start = np.array([0.1, 0.9, 0])
    way, left = root.whiten(np.array([0, -1.0, 1])), root.whiten(point - start)
    x = project_in_metric(point, domain, root, start)
    assert x[0] == 0.1
    assert x[2] == pytest.approx(np.clip(left @ way / (way @ way), 0, 0.9), abs=1e-9)


def test_an_inside_point_is_kept_and_a_diverged_one_gives_the_start():
    root, start = Diagonal(np.array([1, 100.0])), np.zeros(2)
    assert project_in_metric(np.array([0.1, 0.2]), Ball(), root, start).tolist() == [0.1, 0.2]
    assert project_in_metric(np.array([np.nan, 0]), Ball(), root, start).tolist() == [0, 0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_single_precision_projection_still_comes_close(kind):
    rng, units = np.random.default_rng(3), np.ones(8)
    domain, root = make_set(kind, rng, units), Rotated(rng, units, 1e3)
    point, answer = planted(domain, root, rng, units)
    x = project_in_metric(point, lambda x: domain(x).astype(np.float32), root, domain(0 * units))
    assert distance(root, x, point) == pytest.approx(distance(root, answer, point), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_that_is_the_answer_is_not_made_worse(kind):
    rng, units = np.random.default_rng(4), np.geomspace(1e-4, 1e4, 6)
    domain, root = make_set(kind, rng, units), Rotated(rng, units, 1e8)
    point, answer = planted(domain, root, rng, units)
    x = project_in_metric(point, domain, root, answer)
    assert distance(root, x, point) <= distance(root, answer, point)


@pytest.mark.parametrize(("kind", "left"), [("ball", 1e-9), ("halfspace", 1e-9), ("orthant", 0.01)])
def test_thousands_of_variables_need_no_square_matrix(kind, left):
    rng, units = np.random.default_rng(5), np.geomspace(0.3, 3, 3000)
    domain, root = make_set(kind, rng, units), Diagonal(units)
    point, answer = planted(domain, root, rng, units)
    start = domain(0 * units)
    tracemalloc.start()
    x = project_in_metric(point, domain, root, start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    found, first, least = (distance(root, v, point) for v in (x, start, answer))
    assert found - least <= left * (first - least)
    assert peak < 500 * units.nbytes
