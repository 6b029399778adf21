"""A constant that stands for failure is told from the values that an objective may truly repeat."""

import itertools
import sys

import numpy as np
import pytest

import mpizo
from mpizo.domains.space import Space
from mpizo.oracle.gateway import Oracle, Terms
from tests.runs import PAPER, Recorded, assert_same, bowl, paper_methods, stop_at

F = bowl(np.array([1, 2]))


def noisy(f, sigma=0.01):
    rng = np.random.default_rng(0)
    return lambda x: f(x) + sigma * rng.normal()


def walled(penalty, f=F):
    return lambda x: penalty if x.sum() > 2.5 else f(x)


def probe(f, radii, centre=(0, 0)):
    """Query along the axes at each radius in turn. Return the oracle and what it answered."""
    x, axes = np.array([centre], float), np.kron(np.eye(len(centre)), [[1], [-1]])
    oracle = Oracle([f], range(1), Space(centre, None, None), Terms(10**6, len(axes)))
    answers = [
        oracle.query(t, x, lambda _, pairs, h=h: (x + h * axes)[None, 2 * pairs.start :])
        for t, h in enumerate(radii, 1)
    ]
    return oracle, np.vstack(answers)


PENALTIES = [1e10, 9999, 1000, 500, -1e10, -999, 2**31 - 1, sys.float_info.max, 123456.789]


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_a_penalty_becomes_nan_in_the_batch_that_repeats_it(penalty, sigma):
    oracle, answers = probe(walled(penalty, noisy(F, sigma)), [1.1, 1.2, 1.3], (1, 0.7))
    assert oracle.penalty.tolist() == [penalty]
    # A number that nobody would type must come back in a second batch.
    lost = np.isnan(answers[int(penalty == 123456.789) :])
    assert (lost == [True, False, True, False]).all()
    assert oracle.penalised.tolist() == lost[-1:].tolist()


@pytest.mark.parametrize(
    ("f", "penalty"),
    [
        (lambda x: round(5 * F(x)), 9999),
        (lambda x: round(F(x), 2), 1000),
        (noisy(lambda x: 5000 + F(x)), 9999),
        (noisy(lambda x: F(x) - 300), 1e6),
    ],
)
def test_whole_short_and_large_values_do_not_hide_it(f, penalty):
    assert probe(walled(penalty, f), [1.1, 1.2, 1.3], (1, 0.7))[0].penalty[0] == penalty


def test_it_is_a_plateau_until_something_works():
    oracle, answers = probe(walled(123456.789, noisy(F)), [0.1, 0.4, 1.6, 1.7], (2, 2))
    assert (answers[:2] == 123456.789).all()
    assert np.isnan(answers[3]).tolist() == [True, False, True, False]
    assert oracle.working.sum() < 2.5


@pytest.mark.parametrize("penalty", [1000, 1e10])
def test_a_round_value_all_around_the_start_is_tested_further_away(penalty):
    oracle, answers = probe(walled(penalty, noisy(F)), [0.1, 0.4, 1.6, 1.7], (2, 2))
    assert np.isnan(answers[:2]).all()
    assert np.isnan(answers[3]).tolist() == [True, False, True, False]
    assert oracle.working.sum() < 2.5
    assert (probe(lambda x: penalty, [0.1, 0.4], (2, 2))[1] == penalty).all()


HONEST = {
    "staircase": lambda x: [1, 30, 1000] @ np.round(x) ** 2,
    "fine staircase": lambda x: 0.5 * np.floor(x - 0.5) @ np.floor(x - 0.5),
    "tall staircase": lambda x: [1, 1e3, 1e6] @ np.round(np.abs(x)),
    "noisy staircase": lambda x: 100 * np.round(x) @ np.round(x) * (1 + 0.01 * np.sin(1e6 * x[0])),
    "plateau": lambda x: 1000 * (1 - np.exp(-((x - 0.1) @ (x - 0.1)))),
    "clipped": lambda x: min(200 + 90 * np.sum((x - [0.1, 0.2, 0.3]) ** 2), 1000),
    "floor": lambda x: max(-300 * np.exp(x[0]) - x[1] - x[2] / 3, -1000),
    "symmetric": lambda x: [1e6, 1, 1] @ x**2,
    "half symmetric": lambda x: 1e6 * x[0] ** 2 + np.sin(x[1]) ** 2 + np.sin(x[2]) ** 3,
    "constant": lambda x: 9999,
    "spikes": lambda x: np.tan(1e6 * (x @ [1, 2, 3]) + 1) ** 4,
}


@pytest.mark.parametrize("f", HONEST.values(), ids=HONEST)
@pytest.mark.parametrize(
    "radii", [2.0 ** np.arange(-4, 6), 4.0 ** np.arange(-1, 3), 1 / np.arange(1, 70) ** 0.25]
)
def test_no_false_alarm(f, radii):
    oracle, answers = probe(f, radii, (0, 0, 0))
    assert np.isnan(oracle.penalty).all()
    assert np.isfinite(answers).all()


def run(objectives, method=PAPER["kernel"], budget=2000, **options):
    return mpizo.simulate(objectives, [0, 0], budget=budget, method=method, seed=0, **options)


@paper_methods
@pytest.mark.parametrize("penalty", [1e10, sys.float_info.max])
def test_the_answer_stays_out_of_the_region_and_the_value_is_named_once(method, penalty):
    result = run([walled(penalty, noisy(F))] * 3, method, bounds=(-5, 5))
    assert result.success
    assert result.x.sum() < 2.5
    assert F(result.x) < 1
    assert result.message.count(f"{penalty:.10g}") == 1


def test_penalties_at_random_do_not_move_the_answer():
    rng, f = np.random.default_rng(0), noisy(F)
    result = run([lambda x: 1e10 if rng.random() < 0.1 else f(x)] * 3)
    assert result.x_last == pytest.approx([1, 2], abs=0.02)
    assert 500 < result.failures < 700


def test_what_is_known_of_penalties_survives_a_stop(tmp_path):
    for step in (1, 5, 70):
        run([walled(1000)] * 2, checkpoint=tmp_path, callback=stop_at(step))
    unbroken = run([walled(1000)] * 2)
    assert "exactly 1000" in unbroken.message
    assert_same(run([walled(1000)] * 2, checkpoint=tmp_path), unbroken)


def test_an_objective_that_turns_to_penalties_for_good_ends_the_run():
    calls, g = itertools.count(), noisy(F)
    f = Recorded(lambda x: g(x) if next(calls) < 400 else 9999)
    result = run([f], budget=10**9)
    assert (result.status, "9999" in result.message) == (1, True)
    assert len(f.points) < 440
