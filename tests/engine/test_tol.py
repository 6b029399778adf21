"""Finishing early, with a method whose estimate of its error is known."""

import time

import pytest

import mpizo
from mpizo.engine import supervisor
from tests.runs import PAPER, Checking, assert_same, bowl, stop_at

F = bowl(1)


def run(f=F, budget=10**9, method=Checking(), **options):  # noqa: B008
    return mpizo.simulate([f, F], [0, 0], budget=budget, method=method, seed=0, **options)


def test_the_run_ends_at_the_first_test_below_tol_and_is_checked():
    # The error that step t sees is 2 * 0.75 ** (2 t - 2), which is below 1e-10 from t = 43.
    result = run(tol=1e-10)
    assert (result.success, result.nit, result.nfev) == (True, 44, 44 * 4 + 24)
    assert result.fun < 1e-10
    assert "below tol = 1e-10" in result.message


def test_neither_the_clock_nor_a_stop_moves_the_last_step(tmp_path, monkeypatch):
    whole = run(tol=1e-10)
    run(tol=1e-10, checkpoint=tmp_path, callback=stop_at(43))
    assert_same(run(tol=1e-10, checkpoint=tmp_path), whole)
    assert "already met this tol" in run(pytest.fail, tol=1e-10, checkpoint=tmp_path).message
    assert run(tol=1e-12, checkpoint=tmp_path).x.tolist() == run(tol=1e-12).x.tolist()
    monkeypatch.setattr(supervisor, "_CONFER_SECONDS", 0.003)
    assert_same(run(lambda x: time.sleep(2e-4) or F(x), tol=1e-10), whole)


def test_a_budget_that_ends_first_is_said():
    result = run(budget=60, tol=1e-10)
    assert (result.success, "could not be shown" in result.warnings[0]) == (True, True)


def test_a_method_that_cannot_tell_is_refused():
    with pytest.raises(mpizo.InputError, match="Kernel cannot estimate"):
        run(method=PAPER["kernel"], tol=0.1)
