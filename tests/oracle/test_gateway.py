"""What an objective may do to a run: odd return types, changed arguments and failed queries."""

import itertools
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from mpizo import InputError
from mpizo.domains.space import Space
from mpizo.oracle import gateway, recovery
from mpizo.oracle.values import QueryError
from tests.runs import (
    PAPER,
    Recorded,
    assert_same,
    bowl,
    bowls,
    every_method,
    flaky,
    unreliable,
)


def run(objectives, method=PAPER["kernel"], budget=120, **options):
    return mpizo.simulate(objectives, [0, 0], budget=budget, method=method, seed=0, **options)


@every_method
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_may_change_or_keep_its_argument(method, vectorized):
    kept, f = [], bowl(1)

    def meddle(x):
        value = f(x)
        x += 1000
        kept.append((x, x.copy()))
        return value

    assert_same(run([meddle] * 2, method, vectorized=vectorized), run([f] * 2, method))
    assert all((x == copy).all() for x, copy in kept)


@pytest.mark.parametrize(
    "convert",
    [int, np.float32, np.int8, Fraction, np.array, lambda y: np.array([[y]]), lambda y: [y]],
)
def test_any_one_real_number_is_a_value(convert):
    def f(x):
        return float(round(np.abs(x - 1).sum() * 4))

    assert_same(run([lambda x: convert(f(x))]), run([f]))


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (None, "returned None"),
        (np.ones(2), r"shape \(2,\)"),
        (np.ones(0), r"shape \(0,\)"),
        (1 + 0j, "complex"),
        (np.array([1j]), "complex"),
        ("1.5", "the str '1.5'"),
        ((1.0, np.ones(2)), "tuple"),
        (Decimal(1), "Decimal"),
    ],
)
def test_anything_else_is_named(value, words):
    with pytest.raises(InputError, match=words):
        run([lambda x: value])


@pytest.mark.parametrize("f", [np.sum, lambda x: x, lambda x: x[0]])
def test_a_vectorized_objective_must_give_one_value_a_point(f):
    with pytest.raises(InputError, match="for 4 points"):
        run([f], vectorized=True)


def test_an_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run([lambda x: 1 / 0])


@every_method
def test_chunks_and_vectorized_calls_change_nothing(method, monkeypatch):
    fs = [flaky(f, 0.05) for f in bowls(3, [1, -1])]
    whole = run(fs, method, 300, bounds=(0, 2))
    assert whole.failures
    monkeypatch.setattr("mpizo.oracle.batch._CHUNK", 4)
    assert_same(run(fs, method, 300, bounds=(0, 2)), whole)
    rows = [lambda points, f=f: [f(x) for x in points] for f in fs]
    assert_same(run(rows, method, 300, bounds=(0, 2), vectorized=True), whole)


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300, 10**400, np.ma.masked, QueryError])
def test_a_retried_failure_is_counted_and_costs_only_its_budget(method, bad):
    calls, (f, g) = itertools.count(), bowls(2, [1, -1])

    def sometimes(x):
        if next(calls) not in (0, 17, 18):
            return f(x)
        if bad is QueryError:
            raise QueryError("it crashed")
        return bad

    result, clean = run([sometimes, g], method, 123), run([f, g], method, 120)
    assert (result.success, result.failures, result.nfev) == (True, 3, 123)
    assert "3 of 243 queries failed" in result.message
    assert result.x_last.tolist() == clean.x_last.tolist()


@every_method
@pytest.mark.parametrize("retries", [0, 2])
def test_failures_on_one_agent_do_not_bias_the_answer(method, retries):
    # Were a lost estimate taken as zero, the flaky agent would weigh half: an answer of -1/3.
    fs = [unreliable(bowl(1), 0.3), bowl(-1)]
    result = mpizo.simulate(fs, [0.5], budget=6000, method=method, retries=retries, seed=0)
    assert result.success
    assert result.failures > 1500
    assert abs(result.x[0]) < 0.08


@every_method
@pytest.mark.parametrize("working", [0, 500])
def test_persistent_failure_ends_the_run_quickly(method, working):
    calls, f = itertools.count(), bowl(1)
    broken = Recorded(lambda x: f(x) if next(calls) < working else np.nan)
    result = run([f, broken], method, 10**9)
    assert (result.success, result.status) == (False, 1)
    assert "Agent 1" in result.message
    assert "it returned nan" in result.message
    assert len(broken.points) <= working + 30
    assert np.isfinite(result.x).all()


@every_method
@pytest.mark.parametrize("budget", [8, 2000])
def test_a_run_with_hardly_a_value_is_no_success(method, budget):
    result = run([bowl(1), lambda x: np.nan if x.any() else 0.0], method, budget)
    assert result.status == 1


@every_method
def test_probes_past_the_edge_of_the_objective_do_not_end_the_run(method):
    f = bowl(0.4)
    fs = [lambda x: f(x) if x.min() > -0.6 else np.nan] * 4
    result = run(fs, method, 3000, domain=mpizo.Box(0, 1))
    assert result.success
    np.testing.assert_allclose(result.x, 0.4, atol=0.05)


@settings(max_examples=60)
@given(
    pairs=st.integers(1, 20),
    retries=st.integers(0, 30),
    last_chance=st.integers(1, recovery.LAST_CHANCES),
)
def test_retries_never_spend_the_queries_of_promised_steps(pairs, retries, last_chance):
    at_iterate = itertools.count(1)

    def f(x):
        return 0.0 if x[0] == 0 and next(at_iterate) % last_chance == 0 else np.nan

    def probes(agents, span):
        return np.ones((1, 2 * (span.stop - span.start), 1))

    terms = gateway.Terms(13 * 2 * pairs + 50, 2 * pairs, retries)
    oracle = gateway.Oracle([f], range(1), Space(0, None, None), terms)
    oracle.promised = 13
    for t in range(1, 14):
        oracle.query(t, np.zeros((1, 1)), probes)
        oracle.losses.give_up_on_silent(anyone_works=True)
        assert oracle.calls[0] + (13 - t) * terms.cost <= terms.budget
    assert oracle.calls[0] > 12 * terms.cost or oracle.fault
