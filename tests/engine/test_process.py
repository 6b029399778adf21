"""Our process state does not leak into the user's code, nor theirs into ours."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import mpizo
from mpizo.basics import files
from tests.runs import PAPER, assert_same, bowl, every_method, stop_at

F, FORK = bowl(1), multiprocessing.get_context("fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def run(f=F, budget=8, method=PAPER["kernel"], **options):
    return mpizo.simulate([f], [0], budget=budget, method=method, seed=0, **options)


def test_a_child_that_is_terminated_at_once_dies(tmp_path):
    def f(x):
        child = FORK.Process(target=time.sleep, args=(20,))
        child.start()
        child.terminate()
        child.join()
        assert child.exitcode == -signal.SIGTERM
        return F(x)

    assert run(f, checkpoint=tmp_path).success
    assert not signal.pthread_sigmask(signal.SIG_BLOCK, ())


def test_a_living_child_does_not_keep_the_folder(tmp_path):
    child = FORK.Process(target=time.sleep, args=(20,))

    def f(x):
        if child.pid is None:
            child.start()
        assert files.is_held(tmp_path)
        return F(x)

    try:
        assert run(f, checkpoint=tmp_path).success
        assert not files.is_held(tmp_path)
        assert run(f, budget=16, checkpoint=tmp_path).success
    finally:
        child.kill()
        child.join()


def test_a_relative_folder_stays_put(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(lambda x: os.chdir("/") or F(x), checkpoint="saved").success
    assert (tmp_path / "saved/checkpoint.npz").exists()


def test_a_handler_that_the_objective_sets_is_left_in_place(tmp_path):
    before = signal.getsignal(signal.SIGUSR1)
    try:
        run(lambda x: signal.signal(signal.SIGUSR1, signal.SIG_IGN) and F(x), checkpoint=tmp_path)
        assert signal.getsignal(signal.SIGUSR1) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_a_simulator_that_dies_of_the_stop_signal_is_no_error(tmp_path):
    def f(x):
        signal.raise_signal(signal.SIGUSR1)
        raise subprocess.CalledProcessError(-signal.SIGUSR1, "simulator")

    assert run(f, checkpoint=tmp_path).status == 75
    assert_same(run(checkpoint=tmp_path), run())


@every_method
def test_raising_floating_point_errors_is_the_objective_s_affair(method):
    def f(x):
        assert np.geterr()["under"] == "raise"
        return 1e-200 * float(x[0]) if abs(x[0]) < 0.9 else np.nan

    with np.errstate(all="raise"):
        assert run(f, 200, method).nit > 1


def test_the_bar_leaves_multiprocessing_and_threads_alone():
    script = (
        "import multiprocessing, threading; from mpizo.engine import progress;"
        "progress._terminal_width = lambda: 80; bar = progress.Progress(9, 0); bar.update(1);"
        "multiprocessing.set_start_method('spawn'); assert threading.active_count() == 1"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_without_locks_a_second_writer_is_noticed(tmp_path, monkeypatch):
    def second_job(intermediate_result):
        if intermediate_result.nit == 5:
            assert run(budget=40, checkpoint=tmp_path, callback=stop_at(9)).nit == 9

    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    first = run(budget=40, checkpoint=tmp_path, checkpoint_every=0, callback=second_job)
    assert (first.status, first.nit, "Another job is writing" in first.message) == (1, 5, True)
    assert_same(run(budget=40, checkpoint=tmp_path), run(budget=40))


def test_two_writers_have_drafts_of_their_own_and_old_ones_are_cleared(tmp_path):
    with files.replacing(tmp_path / "a") as first:
        first.write(b"first")
        with files.replacing(tmp_path / "a") as second:
            second.write(b"2nd")
    assert (tmp_path / "a").read_bytes() == b"first"
    (stale := tmp_path / ".a.1.draft").touch()
    os.utime(stale, (0, 0))
    with files.holding(tmp_path):
        assert not stale.exists()
