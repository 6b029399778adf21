"""Callbacks, signals and the time limit in one process."""

import itertools
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mpizo
from tests.runs import PAPER, Recorded, assert_same, bowl, bowls, cost, every_method, stop_at

F, G = bowls(2, [1, -1])


def run(f=F, method=PAPER["kernel"], budget=240, **options):
    return mpizo.simulate([f, G], [0, 0], budget=budget, method=method, seed=0, **options)


def signalling(number, at_call, seconds=0.0):
    """Return F, which sends this process a signal at one call."""
    calls = itertools.count(1)

    def f(x):
        call = next(calls)
        time.sleep(seconds)
        if call in at_call:
            signal.raise_signal(number)
        return F(x)

    return Recorded(f)


@every_method
def test_a_callback_sees_every_step_and_may_change_what_it_gets(method):
    seen = []

    def callback(intermediate_result):
        now = intermediate_result
        seen.append((now.nit, now.nfev, now.x.tolist()))
        now.x[:] = np.nan

    result = run(method=method, callback=callback)
    assert_same(result, run(method=method))
    step = cost(method, 2)
    steps = (240 - method._reserve(2, 240)) // step
    assert [row[:2] for row in seen] == [(t, t * step) for t in range(1, steps + 1)]
    assert seen[-1][2] == pytest.approx(result.x_last)


def stop_iteration(x):
    raise StopIteration


@pytest.mark.parametrize("callback", [stop_iteration, lambda x: True, lambda x: x[0] < np.inf])
def test_a_callback_can_stop_the_run(callback):
    result = run(callback=callback)
    assert (result.success, result.status, result.nit) == (False, 75, 1)
    assert "by the callback" in result.message


def test_a_stop_at_the_last_step_or_another_reply_is_no_early_stop():
    assert run(callback=stop_at(60)).success
    assert run(callback=lambda x: x).success


def test_an_early_stop_far_from_the_start_is_no_failure():
    method = mpizo.KieferWolfowitz(4)
    result = mpizo.simulate([bowl(1e4)], 0, budget=100, method=method, callback=stop_at(1))
    assert result.status == 75


@every_method
@pytest.mark.parametrize(
    ("number", "call"), [(signal.SIGUSR1, 1), (signal.SIGTERM, 31), (signal.SIGINT, 100)]
)
def test_a_signal_stops_the_run_and_resuming_completes_it(method, number, call, tmp_path):
    before, options = signal.getsignal(number), {"method": method, "budget": 2400, "gap": F}
    stopped = run(signalling(number, [call]), checkpoint=tmp_path, **options)
    assert (stopped.status, signal.getsignal(number)) == (75, before)
    assert ("Ctrl-C" if number == signal.SIGINT else number.name) in stopped.message
    assert_same(run(checkpoint=tmp_path, **options), run(**options))


@every_method
def test_with_slow_queries_no_new_one_begins_after_a_signal(method, tmp_path):
    f = signalling(signal.SIGUSR1, [2 * cost(method, 2) + 1], seconds=0.011)
    stopped = run(f, method, checkpoint=tmp_path)
    assert (stopped.status, len(f.points)) == (75, 2 * cost(method, 2) + 1)
    assert stopped.nit >= 1
    assert_same(run(method=method, checkpoint=tmp_path), run(method=method))


def test_a_second_ctrl_c_interrupts(tmp_path):
    def impatient(x):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(impatient, checkpoint=tmp_path)
    assert run(checkpoint=tmp_path).success


def test_without_a_checkpoint_ctrl_c_is_left_alone():
    with pytest.raises(KeyboardInterrupt):
        run(signalling(signal.SIGINT, [5]))


def test_the_time_limit_stops_a_run_in_any_thread(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(run, budget=10**12, max_time=0.2, checkpoint=tmp_path).result()
    assert result.status == 75
    assert "at the time limit" in result.message
