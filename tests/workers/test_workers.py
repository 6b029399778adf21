"""Python objectives in worker processes, and in a user's map."""

import functools
import math
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpizo
from mpizo import InputError
from tests.programs.processes import wait_for, working_in
from tests.runs import METHODS, PAPER, Recorded, assert_same, bowls, flaky, seeded

FS = bowls(3, [1, -1, 0.5])


@pytest.fixture(autouse=True)
def in_a_folder_that_no_process_outlives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    wait_for(lambda: not working_in(tmp_path), "the workers to end", 10)


def run(fs=FS, **options):
    options = {"budget": 60, "method": PAPER["kernel"], "seed": 0} | options
    return mpizo.simulate(fs, [0, 0, 0], **options)


def backwards(function, items):
    return [function(item) for item in items[::-1]][::-1]


@settings(max_examples=40)
@given(
    st.sampled_from(list(METHODS.values())),
    st.floats(0, 0.7),
    st.integers(0, 3),
    st.integers(20, 150),
    st.sampled_from(["fresh", "common"]),
)
def test_the_order_of_calls_changes_neither_the_run_nor_its_calls(
    method, share, retries, budget, seeds
):
    def f(x, seed):
        return math.nan if random.Random(seed + hash(x[0])).random() < share else FS[0](x)

    options = {"method": method, "retries": retries, "budget": budget, "seeds": seeds}
    one, many = Recorded(f), Recorded(f)
    expected = run([one, seeded(FS[1])], **options)
    result = run([many, seeded(FS[1])], workers=backwards, **options)
    assert len(many.points) <= result.nfev <= budget
    assert result.status == expected.status
    if expected.success:
        assert_same(result, expected)
        assert sorted(one.seeds) == sorted(many.seeds)


@pytest.mark.parametrize("workers", [3, [1, 2, 1]], ids=str)
def test_closures_in_processes_give_the_same_bits_whichever_ends_first(workers):
    def dawdling(f):
        return lambda x: time.sleep(os.urandom(1)[0] / 1e5) or f(x)

    fs = [flaky(f, 0.1) for f in FS]
    options = {"method": mpizo.Auto(), "budget": 120}
    assert_same(run(list(map(dawdling, fs)), workers=workers, **options), run(fs, **options))


def test_a_vectorized_objective_is_shared_out():
    assert_same(run(workers=2, vectorized=True), run())


def test_one_pool_keeps_several_agents_in_flight():
    def f(x):
        Path(str(os.getpid())).touch()
        wait_for(lambda: len(list(Path().iterdir())) == 3, "three calls at once", 30)
        return x @ x

    assert run([f] * 5, budget=6, workers=3).success


def test_the_number_of_workers_may_change_on_resuming():
    run(budget=30, checkpoint="run", workers=2)
    with ThreadPoolExecutor(3) as pool:
        assert_same(run(checkpoint="run", workers=pool.map), run())


@pytest.mark.parametrize(
    ("mishap", "options", "words"),
    [
        (lambda: os._exit(3), {"workers": 2}, "died with status 3"),
        (lambda: os.kill(os.getpid(), 9), {"workers": 2}, "died of SIGKILL"),
        (lambda: subprocess.run(["sleep", "100"]), {"timeout": 1}, "timed out after 1 s"),
    ],
    ids=["exit", "kill", "timeout"],
)
def test_a_crash_or_a_timeout_is_one_failed_query(mishap, options, words, monkeypatch):
    from mpizo.oracle.losses import Losses

    causes, note = [], Losses.note
    monkeypatch.setattr(Losses, "note", lambda *a: causes.append(str(a[2])) or note(*a))

    def f(x):
        if x[1] > 0 and not Path("once").exists():
            Path("once").touch()
            mishap()
        return FS[0](x)

    result = run([f], budget=61, **options)
    assert (result.success, result.failures, result.nfev) == (True, 1, 61)
    assert (result.x == run(FS[:1]).x).all()
    assert words in causes[0]


def test_an_exception_reaches_the_caller_with_the_worker_s_traceback():
    with pytest.raises(ZeroDivisionError) as caught:
        run([lambda x: 1 // 0], workers=2)
    assert "in <lambda>" in caught.value.__notes__[0]


def test_a_broken_objective_costs_8_calls_with_any_number_of_workers():
    f = Recorded(lambda x: math.nan)
    assert "never worked" in run([f], workers=backwards).message
    assert len(f.points) == 8


def test_a_stop_does_not_wait_for_a_stuck_worker():
    result = run([lambda x: time.sleep(1000)], workers=2, max_time=1)
    assert (result.status, result.nit, result.failures) == (75, 0, 0)


def test_no_worker_outlives_a_killed_run(tmp_path):
    script = """if True:
        import subprocess, mpizo
        f = lambda x: subprocess.run(["sleep", "1000"])
        mpizo.simulate([f, f], [0], budget=100, workers=2)"""
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        try:
            wait_for(lambda: list(working_in(tmp_path).values()).count("sleep 1000") == 2, "calls")
        finally:
            process.kill()


def test_an_objective_with_a_generator_of_its_own_gets_a_warning():
    rng = np.random.default_rng(0)
    assert "random generator" in run([lambda x: x @ x + rng.random()], workers=2).message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": 0}, "workers"),
        ({"workers": [1, 2]}, "2 entries for 3 agents"),
        ({"workers": map, "timeout": 1}, "your own map"),
        ({"workers": lambda f, items: map(f, items[::-1])}, "in their order"),
        ({"timeout": -1}, "timeout"),
        ({"workers": 2, "fs": [functools.partial(max, threading.Lock())]}, "cannot be sent"),
    ],
)
def test_what_cannot_work_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        run(**options)
