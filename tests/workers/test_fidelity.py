"""Workers give the result of one process, or say why not."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mpizo
from tests.programs.processes import wait_for, working_in

DRIVER = """
if __name__ == "__main__":
    import json, mpizo
    result = mpizo.simulate([objective], [0], budget=40, seed=0, workers=2)
    print(json.dumps([result.x[0], result.warnings]))
"""


@pytest.fixture(autouse=True)
def in_a_folder_that_no_process_outlives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    wait_for(lambda: not working_in(tmp_path), "the workers to end", 10)


def solve(script, model=""):
    """Return x and the warnings of a main script that defines `objective`."""
    Path("model.py").write_text(textwrap.dedent(model))
    Path("main.py").write_text(textwrap.dedent(script) + DRIVER)
    done = subprocess.run([sys.executable, "main.py"], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    x, warnings = json.loads(done.stdout)
    return x, " ".join(warnings)


def test_what_the_script_has_changed_in_a_module_reaches_the_workers():
    Path("late.py").write_text("shift = 0")
    model = """
        import numpy as np
        data, table = [0], np.zeros(3)
        class Settings:
            offset = 0
        def law(): return 0
        def cost(x):
            import late
            return (10 * x[0] - data[0] - table[1] - Settings.offset - law() - late.shift) ** 2
        """
    script = """
        import late, model
        model.data[0], model.table[1], model.Settings.offset, late.shift = 1, 2, 4, 8
        model.law = lambda: 16
        objective = model.cost
        """
    assert solve(script, model) == (pytest.approx(3.1, abs=0.01), "")


def test_a_folder_that_each_import_makes_stays_the_workers_own():
    model = """
        import pathlib, tempfile, time
        FILE = pathlib.Path(tempfile.mkdtemp(dir="."), "cost")
        def objective(x):
            FILE.write_text(str((x[0] - 1) ** 2))
            return float(FILE.read_text())
        """
    assert solve("from model import objective", model) == (pytest.approx(1, abs=1e-3), "")
    assert len(list(Path().glob("*/cost"))) == 2


def test_state_that_cannot_be_sent_is_named():
    model = "engine = None\ndef objective(x): return (x[0] - 1 - bool(engine)) ** 2"
    script = "import model, threading; model.engine = threading.Lock(); objective = model.objective"
    assert "model.engine was set after" in solve(script, model)[1]


def test_the_scripts_caches_and_its_own_pool_work():
    script = """
        import functools, multiprocessing
        @functools.cache
        def fibonacci(n): return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)
        def part(value): return (value - fibonacci(4)) ** 2
        def objective(x):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return sum(pool.map(part, [x[0] - 1, x[0] + 1]))
        """
    assert solve(script) == (pytest.approx(3, abs=1e-2), "")


@pytest.mark.parametrize(
    ("setup", "draw"),
    [
        ("import numpy; rng = numpy.random.default_rng(7)", "rng.random()"),
        ("import numpy; numpy.random.seed(7)", "numpy.random.rand()"),
        ("import random; random.seed(7)", "random.random()"),
    ],
)
def test_workers_do_not_repeat_the_noise_of_a_modules_generator(setup, draw):
    model = f"""
        {setup}
        def objective(x):
            with open("draws", "a") as file:
                print(noise := {draw}, file=file)
            return (x[0] - 1) ** 2 + noise / 1000
        """
    assert "random generator" in solve("from model import objective", model)[1]
    draws = Path("draws").read_text().split()
    assert len(set(draws)) == len(draws) - 1 > 30  # The two workers' first draws are the same.


def test_a_generator_that_only_made_the_data_draws_no_warning():
    model = """
        import numpy
        rng = numpy.random.default_rng(0)
        best = rng.uniform(2, 2.001)
        def objective(x): return (x[0] - best) ** 2
        """
    assert solve("from model import objective", model) == (pytest.approx(2, abs=2e-3), "")


@pytest.mark.parametrize(
    "value",
    [
        'float(Path("deck").read_text())',
        'float(subprocess.check_output(["cat", "deck"]))',
    ],
)
def test_calls_that_share_a_file_take_turns(value):
    script = f"""
        import subprocess, time
        from pathlib import Path
        def objective(x):
            Path("deck").write_text(str((x[0] - 1) ** 2))
            time.sleep(0.01)
            return {value}
        """
    x, warnings = solve(script)
    assert x == mpizo.simulate([lambda x: (x[0] - 1) ** 2], [0], budget=40, seed=0).x[0]
    assert "deck, so they took turns" in warnings


@pytest.mark.parametrize("ending", ["timeout", "crash"])
def test_a_simulator_in_a_session_of_its_own_ends_with_its_worker(tmp_path, ending):
    def objective(x):
        if not Path("once").exists():
            Path("once").touch()
            simulator = subprocess.Popen(["sleep", "100"], start_new_session=True)
            simulator.wait() if ending == "timeout" else os.kill(os.getpid(), signal.SIGKILL)
        return x @ x

    assert mpizo.simulate([objective], [1], budget=20, timeout=2).failures == 1
    assert "sleep 100" not in working_in(tmp_path).values()


def slow(x):
    with Path("calls").open("a") as file:
        file.write(".")
    if Path("calls").stat().st_size >= 3 and not Path("told").exists():
        Path("told").touch()
        os.kill(int(Path("pid").read_text()), signal.SIGUSR1)
    time.sleep(0.2)
    return x @ x


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, multiprocessing.get_context("fork").Pool])
def test_a_map_of_the_users_starts_no_call_after_a_stop(pool):
    Path("pid").write_text(str(os.getpid()))
    with pool(2) as own:
        result = mpizo.simulate([slow], [1] * 25, budget=999, workers=own.map, checkpoint="run")
    assert result.status == 75
    assert Path("calls").stat().st_size < 12  # A step has 52.
