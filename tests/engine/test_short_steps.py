"""Methods whose steps differ in length."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from tests.runs import Recorded, Uneven, assert_same, bowls, flaky, stop_at, unreliable

F, G = bowls(2, [1, -1, 0, 2, 1])
LENGTHS = (2, 4, 6, 8, 10)


def run(f=F, budget=200, reserve=0, **options):
    options = {"noise": mpizo.Noise("gaussian", 0.01), "seed": 0} | options
    return mpizo.simulate([f, G], np.zeros(5), budget=budget, method=Uneven(reserve), **options)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(10, 200))
def test_an_agent_pays_only_for_the_queries_that_it_makes(budget):
    f = Recorded(F)
    result = run(f, budget)
    lengths = [[LENGTHS[(t + i) % 5] for t in range(result.nit)] for i in range(2)]
    spent = np.cumsum(lengths, axis=1)
    assert budget - 10 < spent.max() <= budget
    spent[:, -1] += (budget - spent.max()) // 4 * 4  # The final check gets the rest.
    assert (len(f.points), result.nfev, result.failures) == (spent[0, -1], spent.max(), 0)
    rows = result.history["step"].astype(int) - 1
    assert result.history["queries"].tolist() == spent.mean(axis=0)[rows].tolist()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(10, 200), st.floats(0, 0.5))
def test_retries_never_break_the_budget(budget, share):
    f = Recorded(unreliable(F, share))
    nfev = run(f, budget).nfev
    assert len(f.points) <= nfev <= budget


@pytest.mark.parametrize("step", [1, 7, 15])
def test_a_stopped_run_resumes_exactly(step, tmp_path):
    f = flaky(F, 0.05)
    assert run(f, checkpoint=tmp_path, callback=stop_at(step)).nit == step
    assert_same(run(f, checkpoint=tmp_path), run(f))


def test_an_extended_run_equals_a_long_one(tmp_path):
    assert run(budget=30, checkpoint=tmp_path).nit == 4  # Too little is left for a check.
    assert_same(run(budget=210, checkpoint=tmp_path), run(budget=210))


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"workers": map}])
def test_chunks_and_ways_of_calling_change_nothing(options, monkeypatch):
    whole = run()
    monkeypatch.setattr("mpizo.oracle.batch._CHUNK", 20)
    assert_same(run(**options), whole)


def test_a_late_penalty_is_recognised():
    calls = itertools.count(1)
    result = run(lambda x: 1e10 if next(calls) in (31, 34) else F(x))
    assert result.failures == 2


@pytest.mark.parametrize("failure", [math.nan, 1e10])
def test_an_objective_that_breaks_down_ends_the_run(failure):
    calls = itertools.count()
    result = run(lambda x: F(x) if next(calls) < 30 else failure, budget=5000, retries=0)
    assert "in a row" in result.message
    assert next(calls) <= 30 + 30 + 6  # The steps that hold 24 failures, and the last chances.


def test_a_solver_can_send_more_than_its_iterates():
    options = {"budget": 3000, "method": Uneven(0), "graph": "complete"}
    result = mpizo.simulate([F, lambda x: F(x) + 7], np.zeros(5), **options)
    assert F(result.x) == pytest.approx(0, abs=1e-9)
