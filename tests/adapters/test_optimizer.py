"""Ask and tell, alone. tests/mpi/ranks has it on several ranks."""

import math
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import mpizo
from mpizo import InputError, Optimizer
from mpizo.basics.files import is_held
from tests.runs import (
    PAPER,
    Checking,
    Recorded,
    Uneven,
    assert_same,
    bowl,
    drive,
    every_method,
    flaky,
    seeded,
)

ROOT = Path(__file__).parents[2]
F = bowl(np.array([1, 2, 0.5]))
PLAIN = {"x0": [2, 1, 1], "budget": 300, "seed": 3}
KERNEL = PLAIN | {"method": PAPER["kernel"]}
CASES = {
    "noise": (F, {"noise": mpizo.Noise(), "gap": F}),
    "failures": (flaky(F, 0.1), {"bounds": [(0, 3), (0, 1.5), (1, 1)]}),
    "seeds": (seeded(flaky(F, 0.05)), {"seeds": "common"}),
    "units": (
        lambda x: -F(x),
        {"maximize": True, "bounds": (0.1, 9), "log": [1, 0, 0], "integrality": [0, 1, 0]},
    ),
    "broken": (lambda x: math.nan, {}),
}


@every_method
@pytest.mark.parametrize(("f", "options"), CASES.values(), ids=CASES)
def test_it_makes_the_run_of_minimize(method, f, options):
    options, told, called = PLAIN | options | {"method": method}, Recorded(f), Recorded(f)
    assert_same(drive(Optimizer(**options), told).result(), mpizo.minimize(called, **options))
    assert sorted(map(tuple, told.points)) == sorted(map(tuple, called.points))


def test_a_step_is_asked_for_at_once_and_stays_until_told():
    optimizer = drive(Optimizer(**KERNEL), F, batches=2)
    points = optimizer.ask()
    kept, points[:] = points.copy(), 0
    assert kept.shape == (6, 3)
    assert (optimizer.ask() == kept).all()
    assert optimizer.seeds is None


@pytest.mark.parametrize("method", [mpizo.Auto(), Uneven(), PAPER["kernel"]], ids=type)
@pytest.mark.parametrize(
    "f", [flaky(F, 0.1), lambda x: 1.0, lambda x: math.nan if x[0] < 1.9 else 1 + x[0]]
)
def test_every_ask_and_every_tell_may_come_from_a_new_optimizer(method, f, tmp_path):
    options, told = PLAIN | {"budget": 100, "method": method}, Recorded(f)

    def reopen():
        return Optimizer(**options, checkpoint=tmp_path)

    while not (optimizer := reopen()).done:
        values = [told(x) for x in optimizer.ask()]
        reopen().tell(values)
    assert_same(optimizer.result(), mpizo.minimize(f, **options))
    assert len(told.points) == optimizer.result().nfev


@pytest.mark.parametrize("ending", ["", "os.kill(os.getpid(), 9)"], ids=["exit", "kill"])
def test_a_process_may_end_between_ask_and_tell(ending, tmp_path):
    script = f"""if True:
        import os, numpy as np, mpizo
        optimizer = mpizo.Optimizer(**{PLAIN}, checkpoint="run")
        for _ in range(5):
            optimizer.tell(((optimizer.ask() - [1, 2, 0.5]) ** 2).sum(axis=1))
        np.save("points", optimizer.ask())
        {ending}"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (-9 if ending else 0, b"")
    optimizer = Optimizer(**PLAIN, checkpoint=tmp_path / "run")
    optimizer.tell(F(np.load(tmp_path / "points.npy")))
    assert_same(drive(optimizer, F).result(), mpizo.minimize(F, **PLAIN))


def test_values_are_never_credited_to_points_that_nobody_asked_for(tmp_path):
    optimizer = drive(Optimizer(**KERNEL, checkpoint=tmp_path), F, batches=3)
    with pytest.raises(InputError, match="told already"):
        optimizer.tell(np.ones(6))
    with pytest.raises(InputError, match="told already"):
        Optimizer(**KERNEL, checkpoint=tmp_path).tell(np.ones(6))
    with pytest.raises(InputError, match="newer Optimizer"):
        optimizer.ask()


@pytest.mark.parametrize("version", [1, 2])
def test_the_sample_of_a_waiting_run_takes_its_values(version, tmp_path):
    options = {"x0": [0, 0], "budget": 8, "method": mpizo.KieferWolfowitz(2, radius=0.5)}
    shutil.copytree(ROOT / f"tests/formats/ask-tell-{version}", tmp_path, dirs_exist_ok=True)
    optimizer = Optimizer(**options, checkpoint=tmp_path)
    optimizer.tell(np.ones(4))
    # The log's slopes are (-2, 4), and the first step has length 1.
    assert optimizer.result().x_last.tolist() == [2, -4]


def test_a_waiting_run_of_an_earlier_auto_goes_on_from_its_point(tmp_path):
    """The sample has a checkpoint after 7 steps of 6 queries towards (1, 2), and is waiting."""
    shutil.copytree(ROOT / "tests/formats/ask-tell-1-auto", tmp_path, dirs_exist_ok=True)
    optimizer = Optimizer([0, 0], budget=120, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="earlier version"):
        optimizer.tell(np.ones(6))
    np.testing.assert_allclose(optimizer.ask().mean(axis=0), [1, 2], atol=1e-3)
    f = Recorded(bowl(np.array([1, 2])))
    np.testing.assert_allclose(drive(optimizer, f).result().x, [1, 2], atol=1e-6)
    assert len(f.points) <= 120 - 7 * 6


@pytest.mark.parametrize("values", [[1.0] * 5, None, "abcdef", [1j] * 6, np.ones((2, 3))])
def test_unusable_values_are_refused_and_can_be_told_again(values):
    optimizer = drive(Optimizer(**KERNEL), F, batches=2)
    optimizer.ask()
    with pytest.raises(InputError, match="tell needs 6 real numbers"):
        optimizer.tell(values)
    assert_same(drive(optimizer, F).result(), mpizo.minimize(F, **KERNEL))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": 2}, "you make the queries"),
        ({"bound": (0, 1)}, "Did you mean 'bounds'"),
        ({"budget": 1}, "at least"),
        ({"checkpoint": 7}, "path of a folder"),
    ],
)
def test_unusable_settings_are_refused_at_once(options, words):
    with pytest.raises(InputError, match=words):
        Optimizer(**KERNEL | options)


def test_calls_out_of_turn_are_refused():
    optimizer = Optimizer(**KERNEL)
    with pytest.raises(InputError, match="has not ended"):
        optimizer.result()
    with pytest.raises(InputError, match="has ended"):
        drive(optimizer, F).ask()


def test_an_error_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        drive(Optimizer(**KERNEL, callback=lambda x: 1 / 0), F)


@pytest.mark.parametrize(("batches", "steps"), [(0, 0), (1, 0), (30, 29), (47, 46), (48, 46)])
def test_close_keeps_every_whole_step_and_the_run_can_go_on(batches, steps, tmp_path):
    options, f = PLAIN | {"method": Checking()}, Recorded(F)
    optimizer = drive(Optimizer(**options, checkpoint=tmp_path), f, batches)
    optimizer.close()
    assert (optimizer.result().status, optimizer.result().nit) == (75, steps)
    assert not is_held(tmp_path)
    resumed = drive(Optimizer(**options, checkpoint=tmp_path), f).result()
    assert_same(resumed, mpizo.minimize(F, **options))
    assert len(f.points) == resumed.nfev


def test_a_forgotten_optimizer_leaves_no_thread_and_no_lock(tmp_path):
    before = set(threading.enumerate())
    optimizer = drive(Optimizer(**KERNEL, checkpoint=tmp_path), F, batches=3)
    assert is_held(tmp_path)
    del optimizer
    assert set(threading.enumerate()) <= before
    assert not is_held(tmp_path)


def test_any_thread_may_take_the_next_turn():
    optimizer = drive(Optimizer(**KERNEL), F, batches=3)
    with ThreadPoolExecutor(1) as other:
        other.submit(drive, optimizer, F).result()
    assert_same(optimizer.result(), mpizo.minimize(F, **KERNEL))
