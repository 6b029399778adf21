"""The start, the hard bounds and the domain, as a run treats them."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds

import mpizo
from mpizo import Ball, Box, HalfSpace, InputError, Intersection, Simplex
from mpizo.domains.space import Space
from tests.runs import PAPER, Recorded, assert_same, bowl, bowls, cost, every_method, unreliable

INF = np.inf
NEGATIVE = np.array([[7, 3, -1, 1], [3, 3, 4, 0], [-1, 4, 3, 4], [1, 0, 4, 5]]) / 10


@pytest.mark.parametrize(
    "x0", [2, [2], (2.0,), np.array([2]), np.float32(2), np.array(2), range(2, 3), [Fraction(2)]]
)
def test_x0_is_converted(x0):
    start = Space(x0, None, None).start
    assert (start.dtype, start.tolist()) == (np.float64, [2.0])


@every_method
def test_the_callers_arrays_are_never_changed(method):
    x0, bounds = np.array([9.0, 0.0]), np.array([[-1e308, 1], [-1, 1]])
    x0.flags.writeable = bounds.flags.writeable = False
    result = mpizo.simulate([bowl(0)], x0, bounds=bounds, budget=60, method=method)
    assert "x0 was not feasible" in result.message


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ((-1, 2), [-1, -1], [2, 2]),
        ((0, None), [0, 0], [INF, INF]),
        ([(None, 1), (0, None)], [-INF, 0], [1, INF]),
        (zip([0, -1], [2, 3], strict=True), [0, -1], [2, 3]),
        (np.array([[-1e308, 1], [0, 1e308]]), [-INF, 0], [1, INF]),
        (Bounds(0, 1), [0, 0], [1, 1]),
        (Bounds([0, -INF], 1), [0, -INF], [1, 1]),
    ],
)
def test_forms_of_bounds(bounds, lower, upper):
    space = Space([0, 0], bounds, None)
    assert (space.lower.tolist(), space.upper.tolist()) == (lower, upper)


@every_method
@pytest.mark.filterwarnings("error")
def test_huge_bounds_are_no_bounds(method):
    results = [
        mpizo.simulate([bowl(1)], [0, 0], bounds=bounds, budget=120, method=method, seed=0)
        for bounds in (None, (-1e308, 1e308))
    ]
    assert_same(*results)


@pytest.mark.parametrize(
    ("x0", "bounds", "domain", "words"),
    [
        ([0, np.nan], None, None, r"nan for x\[1\]"),
        ([INF, 0], None, None, r"inf for x\[0\]"),
        ([], None, None, "flat list"),
        ([[0, 0]], None, None, r"shape is \(1, 2\)"),
        *(([0, bad], None, None, "x0 must be") for bad in (None, "1", 1j, [1], 10**400)),
        ([0, 0], [(0, 1), (2, 1)], None, r"x\[1\] are \(2, 1\)"),
        ([0, 0], [(0, np.nan), (0, 1)], None, r"x\[0\]"),
        ([0, 0], [(0, 1), (INF, INF)], None, r"x\[1\]"),
        ([0, 0], [(0, 1), (1e200, None)], None, r"x\[1\]"),
        ([0, 0], [(0, 1)] * 3, None, "3 pairs but x0 has 2"),
        ([0, 0, 0], ([0] * 3, [1] * 3), None, "one .low, high. pair for each"),
        *(([0, 0], bad, None, "Cannot read bounds") for bad in (5, "01", [(0, 1), None], {})),
        ([0, 0], (1, 1), None, "fix every variable"),
        ([0, 0], (0, 1), Box([0, 2], 3), r"no value for x\[1\]"),
        ([0, 0], None, Ball([0, 0, 0]), "3 variables"),
    ],
)
def test_bad_starts_and_bounds_are_named(x0, bounds, domain, words):
    with pytest.raises(InputError, match=words):
        Space(x0, bounds, domain)


@every_method
def test_a_fixed_variable_keeps_its_exact_value_and_costs_nothing(method):
    fs = [Recorded(lambda x, f=f: f(x[::2])) for f in bowls(3, [1, -1])]
    options = {"budget": 240, "method": method, "seed": 0}
    fixed = mpizo.simulate(fs, [0, 5, 0], bounds=[(-3, 3), (0.1, 0.1), (-3, 3)], **options)
    free = mpizo.simulate(bowls(3, [1, -1]), [0, 0], bounds=(-3, 3), **options)
    assert {point[1] for f in fs for point in f.points} == {0.1}
    assert fixed.x.tolist() == [free.x[0], 0.1, free.x[1]]
    assert fixed.nit == free.nit


# Each holds 0, which the domains below hold too.
PAIRS = [(0, 0), (0, 1e-9), (-0.3, 0.1), (0, None), (None, 0.7), (-1 / 3, 0), (-1e6, 1e-3)]
DOMAINS = [None, Ball(radius=0.5), Box(-0.2, 5), lambda x: np.minimum(x, 0.05)]
NETWORKS = [
    {},
    {"weights": NEGATIVE},
    {"graph": "path", "rounds": 3},
    {"graph": "star", "weights": "best-constant"},
    {"graph": "ring", "rounds": 2, "drop": 0.4},
]


@every_method
@settings(max_examples=25)
@given(
    pairs=st.lists(st.sampled_from(PAIRS), min_size=1, max_size=3).filter(
        lambda pairs: set(pairs) != {(0, 0)}
    ),
    domain=st.sampled_from(DOMAINS),
    network=st.sampled_from(NETWORKS),
    optimum=st.floats(-3, 3),
    failing=st.sampled_from([0, 0.1, 0.7]),
    retries=st.sampled_from([0, 2, 30]),
    budget=st.integers(8, 200),
)
def test_no_call_is_outside_the_bounds_or_over_the_budget(
    method, pairs, domain, network, optimum, failing, retries, budget
):
    objectives = bowls(4, [optimum] * len(pairs))
    fs = [Recorded(unreliable(f, failing * i / 3, i)) for i, f in enumerate(objectives)]
    gap, seen = Recorded(sum), []
    result = mpizo.simulate(
        fs,
        [optimum / 2] * len(pairs),
        budget=budget,
        method=method,
        bounds=pairs,
        domain=domain,
        retries=retries,
        noise=mpizo.Noise(),
        gap=gap,
        callback=seen.append if budget % 2 else None,
        seed=budget,
        **network,
    )
    lower, upper = np.array(pairs, dtype=float).T
    answers = np.vstack([result.x, result.x_last, result.x_local, *seen])
    points = np.vstack([answers, *gap.points, *(point for f in fs for point in f.points)])
    assert np.isfinite(points).all()
    assert not ((points < lower) | (points > upper)).any()
    if domain is not None:
        np.testing.assert_allclose([domain(x) for x in answers], answers, atol=1e-7)
    assert max(len(f.points) for f in fs) == result.nfev <= budget
    if result.success:
        assert budget - result.nfev < cost(method, len(pairs) - pairs.count((0, 0)))


@every_method
@pytest.mark.parametrize("optimum", [-0.5, 0, 0.1], ids=["beyond", "on", "inside"])
def test_an_optimum_at_a_bound_is_found(method, optimum):
    # The default radius stays above 0.15, so merely shifted pairs would always end on the bound.
    result = mpizo.simulate(
        [bowl(np.array([optimum, 0.5]))] * 4,
        [0.5, 0],
        budget=1500 * cost(method, 2),
        method=method,
        bounds=[(0, 2), (None, None)],
        noise=mpizo.Noise("gaussian", 0.001),
        vectorized=True,
        seed=0,
    )
    # The kernel of order 3 has six times the variance of the others, and a wider radius.
    tolerance = 0.08 if method is PAPER["kernel-weighted"] else 0.045
    np.testing.assert_allclose(result.x, [max(0, optimum), 0.5], atol=tolerance)


@every_method
@pytest.mark.parametrize(
    ("domain", "nearest"),
    [
        (Simplex(), [1, 0]),
        (HalfSpace([1, 0], 1), [1, -1]),
        (Intersection(Ball(), Box(upper=0)), [0, -1]),
        (lambda x: x / max(1, np.linalg.norm(x)), np.array([2, -1]) / 5**0.5),
    ],
)
def test_the_minimum_over_a_domain_is_found(method, domain, nearest):
    options = {"budget": 1800, "method": method, "vectorized": True, "seed": 0}
    result = mpizo.simulate(bowls(3, [2, -1]), [0, 0], domain=domain, **options)
    np.testing.assert_allclose(result.x, nearest, atol=0.12)


def test_every_iterate_stays_in_the_domain_under_negative_weights():
    fs = [Recorded(bowl(centre)) for centre in (9, 9, -9, 9)]
    method = PAPER["kiefer-wolfowitz"]
    mpizo.simulate(fs, [0], budget=40, method=method, domain=Ball(), weights=NEGATIVE)
    iterates = np.reshape([f.points for f in fs], (-1, 2)).mean(axis=1)
    assert np.abs(iterates).max() == pytest.approx(1)
