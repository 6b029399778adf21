"""Logarithmic and integer variables, and maximising, as the user sees them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from mpizo import InputError
from mpizo.domains.space import Space
from mpizo.oracle.gateway import Oracle, Terms
from tests.runs import (
    PAPER,
    Checking,
    Recorded,
    assert_same,
    bowl,
    bowls,
    every_method,
    paper_methods,
    stop_at,
)


def run(objectives, x0, **options):
    options = {"budget": 2000, "method": PAPER["kernel"], "seed": 0} | options
    return mpizo.simulate(objectives, x0, **options)


@every_method
def test_log_is_the_run_on_logarithms_in_the_user_s_units(method):
    fs, options = bowls(3, [-20, 2]), {"method": method, "budget": 600}
    options["noise"] = mpizo.Noise("gaussian", 0.01)
    users = [Recorded(lambda x, f=f: f(np.array([np.log(x[0]), x[1]]))) for f in fs]
    result = run(users, [1e-8, 0], bounds=[(1e-12, 1e-6), (-5, 5)], log=[True, False], **options)
    plain = run(fs, [np.log(1e-8), 0], bounds=[tuple(np.log([1e-12, 1e-6])), (-5, 5)], **options)
    assert [np.log(result.x[0]), result.x[1]] == pytest.approx(plain.x, abs=0.01)
    assert 1e-12 <= np.min(users[0].points, axis=0)[0] < np.max(users[0].points, axis=0)[0] <= 1e-6
    if plain.stderr is not None:
        assert result.stderr[0] / result.x[0] == pytest.approx(plain.stderr[0], rel=0.5)


def test_typed_values_come_back_exactly():
    space = Space([1000, 3, 7], [(10, 1e5), (0.1, 1000), (7, 7)], None, log=True)
    assert space.present(space.start).tolist() == [1000, 3, 7]
    assert space.present(space.upper).tolist() == [1e5, 1000, 7]
    assert not space.moved


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(1, 9), st.floats(1, 9), st.booleans(), st.sampled_from([None, "common"]))
def test_rounding_has_no_bias_and_treats_a_pair_alike(a, b, log, seeds):
    space = Space([2, 5, 2], [(1, 9), (5, 5), (0.5, 9.5)], None, log=log, integrality=True)
    x, f = (np.log([[a, b]]) if log else np.array([[a, b]])), Recorded(lambda x, *_: 0.0)
    oracle = Oracle([f], range(1), space, Terms(10**6, 4, seeds=seeds))
    for t in range(1, 301):
        oracle.query(t, x, lambda _, pairs: np.tile(x, (1, 4, 1)))
    points = np.array(f.points)
    assert (points == points.round()).all()
    assert (points[::2] == points[1::2]).all()
    assert np.abs(points - [a, 5, b]).max() < 1
    assert points.mean(axis=0) == pytest.approx([a, 5, b], abs=0.1)


@paper_methods
def test_the_answer_is_the_best_whole_point_and_not_the_rounded_minimiser(method, tmp_path):
    def f(x):
        return 0.2 * np.exp(3 * (2.6 - x[0])) + 0.3 * x[0] + (x[1] + 1.7) ** 2 + (x[2] - 0.25) ** 2

    best = min(itertools.product(range(9), range(-4, 4)), key=lambda n: f([*n, 0]))
    options = {"method": method, "integrality": [1, 1, 0], "noise": mpizo.Noise("gaussian", 0.02)}
    options["bounds"] = [(2, 8), (-4, 4), (-4, 4)]
    recorded = Recorded(f)
    result = run([recorded, f], [4, 0, 0], **options)
    assert result.x == pytest.approx([*best, 0.25], abs=0.2)
    assert not (np.array([*recorded.points, result.x, *result.x_local])[:, :2] % 1).any()
    assert len(recorded.points) == result.nfev <= 2000
    run([f, f], [4, 0, 0], checkpoint=tmp_path, callback=stop_at(9), **options)
    assert_same(run([f, f], [4, 0, 0], checkpoint=tmp_path, **options), result)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_the_check_follows_a_diagonal_valley_and_leaves_what_fails(sigma):
    def f(x):
        return np.nan if x[0] > 3 else 9 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 9) ** 2

    idle = mpizo.KieferWolfowitz(1, step=1e-9, radius=1e-3)
    options = {"method": idle, "integrality": True, "noise": mpizo.Noise("gaussian", sigma)}
    assert run([f] * 4, [0, 0], **options).x.tolist() == [3, 3]
    assert "could be compared" in run([f], [0, 0], budget=20, **options).message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"log": True, "bounds": (0, 5)}, r"x\[0\] has log and the bounds \(0, 5\)"),
        ({"log": True, "x0": [1, -1]}, r"x\[1\] has log, so its start must be positive"),
        ({"log": True, "domain": mpizo.Ball()}, "log cannot be combined with a domain"),
        ({"integrality": True, "domain": mpizo.Ball()}, "integrality cannot be combined"),
        ({"integrality": True, "bounds": (0.2, 0.8)}, "hold no whole number"),
        ({"integrality": [True] * 3}, "3 entries but x0 has 2"),
        ({"integrality": [0, 2]}, "must be True, False"),
        ({"log": "false"}, "must be True, False"),
        ({"maximize": "false"}, "must be True or False"),
    ],
)
def test_what_cannot_be_combined_is_named(options, words):
    with pytest.raises(InputError, match=words):
        run([bowl(0)], **({"x0": [1, 1]} | options))


@pytest.mark.parametrize(
    ("bounds", "log", "hinted"),
    [
        ((1, 1000), None, True),
        ((1, 900), None, False),
        ((0, 1000000.0), None, False),
        ((0.001, None), None, False),
        ((1, 10000.0), True, False),
        ((1, 10000.0), False, False),
    ],
)
def test_log_is_suggested_for_bounds_that_span_decades(bounds, log, hinted):
    assert any("set log" in note for note in Space([5], bounds, None, log=log).notes) == hinted


@pytest.mark.parametrize(
    ("bounds", "x0", "doubted"),
    [
        ((np.array([0, 1]), np.array([5, 10])), [0.5, 6], True),
        (([0, 1], [5, 10]), [0.5, 6], True),
        ([(0, 0), (5, 6)], [2, 2], True),
        ([(0, 1), (5, 10)], [0.5, 6], False),
        (np.array([[0, 1], [5, 10]]), [0.5, 6], False),
        (([-5, 5], [-5, 5]), [1, 2], False),
        (([0, None], [0, None]), [1, 2], False),
    ],
)
def test_two_variables_bounds_are_doubted_where_lower_and_upper_may_be_meant(bounds, x0, doubted):
    assert ("zip(lower, upper)" in run([bowl(1)], x0, bounds=bounds, budget=8).message) == doubted


@pytest.mark.parametrize("method", [PAPER["kernel"], Checking(), mpizo.Auto()])
def test_maximize_is_the_run_on_the_negative_with_the_user_s_sign(method):
    fs, seen = [lambda x, f=f: 1e10 if x[0] < -0.3 else f(x) + 7 for f in bowls(2, [1, -1])], []
    low = run(fs, [0, 0], method=method, budget=300)
    options = {
        "maximize": True,
        "callback": lambda intermediate_result: seen.append(intermediate_result.fun),
    }
    high = run([lambda x, f=f: -f(x) for f in fs], [0, 0], method=method, budget=300, **options)
    assert_same(high, low, skip=("fun", "history fun", "maximize", "message", "warnings"))
    assert (high.fun, high.maximize) == (-low.fun, True)
    assert high.history["fun"].tolist() == (-low.history["fun"]).tolist()
    assert seen[-1] < -5
    assert ("exactly -1e+10" in high.message) == ("exactly 1e+10" in low.message)
