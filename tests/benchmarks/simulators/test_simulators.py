"""The simulators are what the suite says they are. No optimiser runs here."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.benchmarks.simulators.case import SimulatorCase, boxed, judge_sample
from tests.benchmarks.simulators.suites import TUNING, UNSEEN

QUERIES = 250  # for each of four agents
STEP = 0.08  # the way to a neighbour, as a share of the box


@pytest.fixture(scope="module", params=TUNING + UNSEEN, ids=lambda case: case.name)
def case(request):
    """Its scope groups the tests by case, so that each judge's sample is drawn once."""
    return request.param


def test_single_queries_agree_with_the_judge(case):
    for x in (case.x0, case.best_point):
        objectives = [case.objective(0, agent) for agent in range(4)]
        costs = np.array([[f(x) for _ in range(QUERIES)] for f in objectives])
        value, stderr = case.value(x)
        own = math.sqrt(costs.var(axis=1).mean() / costs.size)
        assert abs(costs.mean() - value) < 4 * math.hypot(own, stderr)


def test_a_query_and_a_replication_agree_on_the_same_random_numbers(case):
    rng, simulator = np.random.default_rng(0), case.simulator
    points = [case.lower, case.upper, *rng.uniform(case.lower, case.upper, (10, case.d))]
    for seed, x in enumerate(points):
        one, many = (
            simulator.cost(x.tolist(), np.random.default_rng(seed), size, simulator.scenarios[-1])
            for size in ((), (1,))
        )
        assert math.isfinite(one)
        assert one == pytest.approx(many[0])


def test_the_best_point_beats_the_start_and_its_neighbours(case):
    span = case.start_value - case.best_value
    assert span > 0
    for step in STEP * (case.upper - case.lower) * np.vstack([np.eye(case.d), -np.eye(case.d)]):
        neighbour = np.clip(case.best_point + step, case.lower, case.upper)
        assert case.value(neighbour)[0] >= case.best_value - 0.2 * case.floor * span


def test_the_signal_is_weak(case):
    assert 0.3 <= case.noise <= 3
    assert 2 <= case.d <= 10
    assert 400 <= case.budget <= 4000


def test_a_case_survives_pickling_and_its_key_follows_the_simulator():
    case, simulator = TUNING[0], TUNING[0].simulator
    assert pickle.loads(pickle.dumps(case)) == case

    def pid(*arguments):
        return 1.001 * simulator.cost(*arguments)

    assert SimulatorCase(replace(simulator)).key == case.key
    for change in ({"cost": pid}, {"budget": 404}, {"scenarios": simulator.scenarios[::-1]}):
        assert SimulatorCase(replace(simulator, **change)).key != case.key


def test_the_judge_repeats_itself():
    case = TUNING[0]
    first = judge_sample(case.simulator).costs(case.x0)
    assert (judge_sample(case.simulator).costs(case.x0) == first).all()


def test_a_query_outside_the_bounds_raises():
    case = TUNING[0]
    for x in (case.lower - 1e-9, case.upper + 1e-9, np.full(case.d, np.nan)):
        with pytest.raises(ValueError, match="outside the bounds"):
            case.objective(0, 0)(x)


def test_each_of_four_scenarios_needs_an_agent_and_costs_a_peer_a_query():
    case = TUNING[0]
    with pytest.raises(ValueError, match="multiple of 4 agents"):
        case.simulate(0, agents=1)

    def greedy(f, lower, upper, budget, seed):
        assert 4 * budget == case.budget
        assert upper - lower == pytest.approx(10)
        f(np.zeros((budget + 1, case.d)))

    with pytest.raises(RuntimeError, match="exceed the budget"):
        boxed(greedy, case, 0)
