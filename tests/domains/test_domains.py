import dataclasses
import json
import pickle
import tomllib
from functools import partial

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from mpizo.domains import (
    Ball,
    Box,
    HalfSpace,
    Intersection,
    Simplex,
    as_domain,
    from_description,
    split_box,
)
from mpizo.errors import InputError

BOX = Box([-1, 0.1, None, 0, -0.2], [0.5, 0.1, 0.3, None, 0.2])
PLANE = HalfSpace([1, -2, 0, 3, -0.5], 0.2)
BALL = Ball([0.8, -0.3, 0, 0.2, 0], 0.9)
CASES = {
    "box": [BOX],
    "ball": [BALL],
    "simplex": [Simplex(2)],
    "halfspace": [PLANE],
    "boxes": [BOX, Box(-0.1, 0.25)],
    "orthant": [Ball(), Box(upper=0)],
    "box ball": [BOX, BALL],
    "box simplex": [BOX, Simplex()],
    "box halfspace": [BOX, PLANE],
    "balls": [BALL, Ball()],
    "ball simplex": [Ball(radius=0.6), Simplex()],
    "all": [BOX, BALL, PLANE, Simplex()],
    "polytope": [HalfSpace(n, 0.3) for n in np.random.default_rng(0).normal(size=(9, 5))],
    "many faces": [HalfSpace(n, 0.3) for n in np.random.default_rng(0).normal(size=(33, 5))],
}


def build(sets):
    return sets[0] if len(sets) == 1 else Intersection(sets)


def opaque(sets):
    """The same set, known only through plain functions."""
    return Intersection([member.__call__ for member in sets])


def slack(sets, x):
    """Numbers that are all at least 0 exactly when x is in the sets."""
    values = []
    for s in sets:
        if isinstance(s, Box):
            values += [*np.minimum(x - s.lower, 1e3), *np.minimum(s.upper - x, 1e3)]
        elif isinstance(s, Ball):
            values.append(s.radius**2 - ((x - s.center) ** 2).sum())
        elif isinstance(s, HalfSpace):
            values.append(s.offset - s.normal @ x)
        else:
            values += [*x, x.sum() - s.total, s.total - x.sum()]
    return np.array(values)


def assert_optimal(sets, point, x):
    """Check the KKT conditions: point - x is a sum of the outward normals that bind at x."""
    values = slack(sets, x)
    assert values.min() > -1e-12 * max(1, np.abs(x).max())
    steps = 1e-3 * np.eye(x.size)
    normals = np.array([slack(sets, x - e) - slack(sets, x + e) for e in steps]) / 2e-3
    binding = np.column_stack([normals[:, values < 1e-9], np.zeros(x.size)])
    assert optimize.nnls(binding, point - x)[1] <= 1e-8 * max(1, np.linalg.norm(point))


@pytest.mark.parametrize("name", CASES)
def test_projections_meet_the_optimality_conditions(name):
    domain = build(CASES[name])
    points = np.random.default_rng(1).normal(size=(16, 5)) * np.geomspace(0.03, 1e3, 16)[:, None]
    projected = domain(points)
    for point, x in zip(points, projected, strict=True):
        assert_optimal(CASES[name], point, x)
    np.testing.assert_allclose(domain(projected), projected, rtol=1e-12, atol=1e-13)
    lower, upper, _ = split_box(domain, 5)
    assert ((lower <= projected) & (projected <= upper)).all()


@pytest.mark.parametrize("name", ["orthant", "box ball", "box halfspace", "balls", "polytope"])
def test_scipy_finds_the_same_point(name):
    point = np.array([2.0, -1.5, 0.7, -0.4, -3.0])
    found = optimize.minimize(
        lambda x: ((x - point) ** 2).sum(),
        np.zeros(5),
        method="SLSQP",
        constraints={"type": "ineq", "fun": partial(slack, CASES[name])},
        tol=1e-13,
    )
    np.testing.assert_allclose(build(CASES[name])(point), found.x, atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, 2**32), st.integers(1, 8), st.sets(st.integers(0, 3), min_size=1))
def test_random_sets_around_a_common_point(seed, dim, kinds):
    rng = np.random.default_rng(seed)
    inside = rng.integers(1, 5, dim) / 4  # Quarters make ties and shared corners likely.
    widths = rng.choice([0, 0.25, 1, np.inf], (2, dim))
    center, normal = rng.integers(-4, 5, dim) / 4, rng.integers(-2, 3, dim) + np.eye(dim)[0] / 2
    others = [
        Ball(center, np.linalg.norm(inside - center) + 0.1),
        HalfSpace(normal, normal @ inside + rng.choice([0, 0.5])),
        Simplex(inside.sum()),
        Ball(inside + 0.1, 1),
    ]
    sets = [Box(inside - widths[0], inside + widths[1]), *(others[k] for k in sorted(kinds))]
    point = rng.integers(-8, 9, dim) / rng.choice([0.1, 4])
    x = as_domain(Intersection(sets), dim)(point)
    assert_optimal(sets, point, x)
    np.testing.assert_array_equal(sets[0](x), x)


@pytest.mark.parametrize("name", [name for name in CASES if name != "many faces"])
def test_a_row_does_not_depend_on_the_batch_and_the_input_is_kept(name):
    domain = build(CASES[name])
    points = np.asfortranarray(np.random.default_rng(2).normal(size=(400, 5)))
    points.flags.writeable = False
    together = domain(points)
    assert not np.shares_memory(together, points)
    np.testing.assert_array_equal(together[::40], [domain(x) for x in points[::40]])
    assert domain(points[:0]).shape == (0, 5)


@pytest.mark.parametrize("dim", [40, 10_000])
def test_long_rows_do_not_depend_on_the_batch(dim):
    rng = np.random.default_rng(3)
    points, box = rng.normal(size=(4, dim)), Box(-0.5, 3 / dim)
    for member in (Ball(), Simplex(), HalfSpace(rng.normal(size=dim), -1)):
        for domain in (member, Intersection(member, box), Intersection(member, box, Ball(0, 3))):
            np.testing.assert_array_equal(domain(points), [domain(x) for x in points])


@pytest.mark.parametrize("name", ["orthant", "box simplex", "balls", "ball simplex", "all"])
def test_functions_intersect_like_the_sets_they_project_onto(name):
    points = np.random.default_rng(4).normal(size=(4, 5)) * [[0.3], [1], [10], [1e4]]
    domain = opaque(CASES[name])
    projected = domain(points)
    np.testing.assert_allclose(projected, build(CASES[name])(points), atol=1e-6)
    np.testing.assert_array_equal(projected[1], domain(points[1]))


@pytest.mark.parametrize("join", [Intersection, opaque])
def test_sets_that_barely_meet(join):
    wedge = join([HalfSpace([1, 1e-6], 0), HalfSpace([-1, 1e-6], 0)])
    np.testing.assert_allclose(wedge([0.3, 5.0]), 0, atol=1e-8)
    lens = join([Ball(), Ball([1.9998, 0])])
    np.testing.assert_allclose(lens([1.0, 2.0]), [0.9999, (1 - 0.9999**2) ** 0.5], atol=1e-9)
    touching = join([Ball(), Ball([2, 0])])
    np.testing.assert_allclose(touching([0.0, 1.0]), [1, 0], atol=1e-6)


def test_no_false_stop_where_dykstras_iterate_rests():
    # From here Dykstra's iterate stays at a corner of the square for dozens of sweeps.
    domain = opaque([Box(-1, 1), HalfSpace([-1, -1], -1)])
    np.testing.assert_allclose(domain([-49.0, 1.4]), [0, 1], atol=1e-12)
    np.testing.assert_allclose(domain([-49.0, -48.6]), [0.3, 0.7], atol=1e-12)


def test_functions_in_thirty_variables_where_dykstra_is_too_slow():
    sets = [Simplex(), HalfSpace(np.arange(30), 7.5)]
    points = 30 * np.random.default_rng(6).normal(size=(4, 30))
    for point, x in zip(points, opaque(sets)(points), strict=True):
        np.testing.assert_allclose(x, Intersection(sets)(point), atol=1e-7)


def test_a_far_point_does_not_zigzag_between_a_box_and_a_ball():
    sets = [Ball(), Ball(3**-0.5), Box(-0.1, 0.1)]
    point = [-2873.9, 15744.1, -4327.9]
    np.testing.assert_allclose(opaque(sets)(point), Intersection(sets)(point), atol=1e-6)


@pytest.mark.parametrize("name", ["ball", "simplex", "orthant", "box ball", "box simplex"])
@pytest.mark.parametrize("size", [1e12, 1e30, 1e200])
def test_a_huge_step_still_lands_in_the_set(name, size):
    points = size * np.random.default_rng(5).normal(size=(20, 5))
    assert min(slack(CASES[name], x).min() for x in build(CASES[name])(points)) > -1e-12


@pytest.mark.parametrize("name", CASES)
def test_a_diverged_row_stays_visible_and_spares_the_others(name):
    domain = build(CASES[name])
    projected = domain([np.full(5, np.nan), np.ones(5)])
    assert np.isnan(projected[0]).any()
    np.testing.assert_array_equal(projected[1], domain(np.ones(5)))


@pytest.mark.parametrize(
    "sets",
    [
        [Box(0, 1), Box(2, 3)],
        [Box(1, 2), Ball()],
        [Box(1, 2), HalfSpace([1, 1, 0], 1.9)],
        [Box(upper=0.3), Simplex()],
        [Box(0.4), Simplex()],
        [Box(upper=[1, -1, 1]), Simplex()],
        [Simplex(1), Simplex(2)],
        [Ball(), Ball([2.001, 0, 0])],
        [Ball(radius=0.5), Simplex()],
        [HalfSpace([1, 2, 3], 0), HalfSpace([-1, -2, -3], -1e-3)],
        [HalfSpace([1, 0, 0], 0), HalfSpace([0, 1, 0], 0), HalfSpace([-1, -1, 0], -1)],
    ],
)
def test_an_empty_intersection_is_refused(sets):
    with pytest.raises(InputError, match="empty"):
        as_domain(Intersection(sets), 3)
    with pytest.raises(InputError, match="empty"):
        opaque(sets)(np.ones(3))


def test_a_box_can_leave_a_single_point():
    for member, box, only in [
        (Simplex(), Box(upper=0.1), np.full(10, 0.1)),
        (Ball(0, 0.5), Box([0.3, 0.4]), [0.3, 0.4]),
        (HalfSpace([1, 1], 0.3), Box([0.1, 0.2]), [0.1, 0.2]),
    ]:
        np.testing.assert_allclose(Intersection(member, box)(np.arange(len(only))), only)


def test_every_way_to_say_no_limit():
    lower, upper, rest = split_box(Box([None, -np.inf, -1e308, 1], 1e308), 4)
    assert lower.tolist() == [-np.inf, -np.inf, -np.inf, 1]
    assert upper.tolist() == [np.inf] * 4
    assert rest is None


def test_split_box_merges_nested_boxes_and_keeps_the_rest():
    ball, simplex = Ball(), Simplex()
    lower, upper, rest = split_box(Intersection(Box(0, 2), Intersection(ball, Box(-1, [1, 3]))), 2)
    assert (lower.tolist(), upper.tolist(), rest) == ([0, 0], [1, 2], ball)
    assert split_box(Intersection(ball, Box(0), simplex), 2)[2].sets == (ball, simplex)
    assert split_box(None, 1)[1].tolist() == [np.inf]


def test_a_domain_cannot_change():
    center = np.zeros(2)
    ball = Ball(center)
    center += 5
    assert ball([0, 2]).tolist() == [0, 1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        ball.radius = 2
    with pytest.raises(ValueError, match="read-only"):
        ball.center[0] = 1


def test_a_function_may_change_its_argument_and_reuse_its_result():
    buffer = np.empty(2)

    def clip(x):
        buffer[:] = x.clip(0)
        x[:] = np.nan
        return buffer

    points = np.array([[-1.0, 2], [3, -4]])
    assert as_domain(clip, 2)(points).tolist() == [[0, 2], [3, 0]]
    assert points.tolist() == [[-1, 2], [3, -4]]


@pytest.mark.parametrize("value", [None, 1.0, [1, 2, 3], [0, np.nan], [1j, 0], "ab", [[1], 2]])
def test_a_functions_bad_result_is_named(value):
    with pytest.raises(InputError, match=r"<lambda> must return 2 finite numbers"):
        as_domain(lambda x: value, 2)([0, 0])


def test_a_single_precision_function_is_accepted():
    domain = Intersection(lambda x: Ball()(x).astype(np.float32), Box(0.2))
    np.testing.assert_allclose(domain([3.0, -1.0]), [0.96**0.5, 0.2], atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_a_domain_survives_json_toml_and_a_copy_to_another_process(name):
    domain, point = build(CASES[name]), np.arange(5.0) - 2
    expected, data = domain(point), domain.describe()
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    copy = from_description(tomllib.loads(tomli_w.dumps(data)))
    assert copy.describe() == data
    np.testing.assert_array_equal(copy(point), expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(domain))(point), expected)


def test_a_function_is_described_alike_in_every_process():
    described = as_domain(partial(slack, []), 2).describe()
    assert described == {"type": "function", "name": "slack"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Box([0, 2], [1, 1]), "variable 1"),
        (lambda: Box([0, 0], [1, 1, 1]), "2 lower limits and 3"),
        (lambda: Box([0, np.nan]), "NaN for variable 1"),
        (lambda: Box(np.inf), "empty"),
        (lambda: Box("0", 1), "must be a number"),
        (lambda: Box([(0, 1), (0, 1)]), "must be a number"),
        (lambda: Ball(radius=0), "above 0"),
        (lambda: Ball(radius=[1, 2]), "one finite number"),
        (lambda: Ball([0, np.inf]), "finite"),
        (lambda: Simplex(-1), "above 0"),
        (lambda: HalfSpace([0, 0], 1), "zero"),
        (lambda: HalfSpace([1, 0], None), "offset"),
        (lambda: Intersection([]), "at least one"),
        (lambda: Intersection(BOX, Ball([0, 0])), "2 and 5 variables"),
        (lambda: as_domain((0, 1), 2), "A domain is"),
        (lambda: as_domain(Simplex, 2), r"Write Simplex\("),
        (lambda: as_domain(Intersection(BOX, Ball()), 3), "for 5 variables"),
        (lambda: Ball()(1.0), "shape"),
        (lambda: from_description({"radius": 1}), '"type"'),
        (lambda: from_description({"type": "bal"}), "Did you mean 'ball'"),
        (lambda: from_description({"type": "ball", "centre": 0}), "Did you mean 'center'"),
        (lambda: from_description({"type": "halfspace", "normal": [1]}), "'offset'"),
        (lambda: from_description({"type": "intersection", "sets": 3}), "list of tables"),
        (lambda: from_description({"type": "function", "name": "f"}), "from Python"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
