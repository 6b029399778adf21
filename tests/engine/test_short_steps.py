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
@given(st.integers(10, 200), st.sampled_from([0, 8]))
def test_every_step_that_fits_is_made(room, reserve):
    totals = itertools.accumulate(itertools.cycle(LENGTHS))
    paid = list(itertools.takewhile(lambda total: total <= room, totals))
    result = run(budget=room + reserve, reserve=reserve)
    assert result.nit == len(paid)
    assert result.history["queries"][:-1].tolist() == [
        paid[int(t) - 1] for t in result.history["step"][:-1]
    ]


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
    assert run(budget=43, checkpoint=tmp_path).nit == 8
    assert_same(run(budget=210, checkpoint=tmp_path), run(budget=210))


def test_noise_and_seeds_see_no_gap_between_steps():
    short, long = (Recorded(lambda x, seed: F(x)) for _ in range(2))
    for f, method in ((short, Uneven(0)), (long, mpizo.Kernel(2))):
        mpizo.simulate([f], np.zeros(5), budget=60, method=method, seeds="common", seed=0)
    assert short.seeds[20] == long.seeds[20] != short.seeds[19]


def test_an_objective_that_breaks_down_ends_the_run():
    calls = itertools.count()
    result = run(lambda x: F(x) if next(calls) < 30 else math.nan, budget=5000, retries=0)
    assert "in a row" in result.message
    assert next(calls) <= 30 + 24 + 6


def test_a_solver_can_send_more_than_its_iterates():
    result = run(budget=3000, noise=None, graph="complete")
    assert result.x == pytest.approx([1, -1, 0, 2, 1], abs=1e-6)
