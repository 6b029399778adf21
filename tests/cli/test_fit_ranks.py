"""A fit whose scenarios have unlike numbers of residuals, on ranks, killed and resumed."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

from tests.cli.support import finished, result
from tests.mpi import launch

SAMPLE = Path(__file__).parents[1] / "formats" / "checkpoint-3-fit"
MODEL = """
import os
import signal
from pathlib import Path

import numpy as np


def measured(rows):
    t = np.linspace(0, 4, rows)
    return t, 3 * np.exp(-0.6 * t) + 0.05 * np.cos(7 * np.arange(rows))


def make(scenario):
    t, y = measured(int(scenario["rows"]))

    def f(x, seed):
        with Path("calls").open("a") as calls:
            calls.write(".")
        if Path("calls").stat().st_size >= int(os.environ.get("KILL_AT", 9999)):
            os.kill(os.getpid(), signal.SIGKILL)
        noise = float(scenario["noise"]) * np.random.default_rng(seed).normal(size=len(t))
        return x[0] * np.exp(-x[1] * t) - y + noise

    return f
"""
JOB = """
factory = "curve.py:make"
scenarios = "sites.csv"
scenario_weight = "weight"
residuals = true
seeds = "fresh"
x0 = [1, 1]
seed = 0
budget = 70
quiet = true
"""
ROWS, WEIGHTS = [5, 90, 11], [1, 0.5, 3]


def job(noise=0):
    Path("curve.py").write_text(MODEL)
    Path("job.toml").write_text(JOB)
    lines = [f"s{rows},{rows},{w},{noise}" for rows, w in zip(ROWS, WEIGHTS, strict=True)]
    Path("sites.csv").write_text("\n".join(["site,rows,weight,noise", *lines]))


def best():
    t = np.concatenate([np.linspace(0, 4, rows) for rows in ROWS])
    y = 3 * np.exp(-0.6 * t) + 0.05 * np.cos(7 * np.concatenate(list(map(np.arange, ROWS))))
    sigma = np.repeat(WEIGHTS, ROWS) ** -0.5
    return scipy.optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), t, y, sigma=sigma)


@pytest.mark.parametrize("agents", [1, 2, 3, 5])
def test_weighted_scenarios_give_the_fit_of_curve_fit_however_they_are_dealt(mpizo, agents):
    job()
    finished(mpizo(f"run job.toml --simulate {agents} --out run"))
    np.testing.assert_allclose(result("run")["x"], best()[0], rtol=1e-5)
    np.testing.assert_allclose(result("run")["covariance"], best()[1], rtol=1e-3)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_killed_fit_on_ranks_resumes_to_the_bits_of_simulate(mpizo, noise):
    job(noise)
    finished(mpizo("run job.toml --simulate 2 --out whole"))
    calls = Path("calls").stat().st_size
    Path("calls").unlink()
    flags = ["--out", "killed", "--resume", "--log-queries", "--checkpoint-every", "0"]
    for kill_at in (calls // 3, calls - 4):
        done = launch.run(2, "-m", "mpizo.run", "job.toml", *flags, env={"KILL_AT": str(kill_at)})
        assert done.returncode
    finished(launch.run(2, "-m", "mpizo.run", "job.toml", *flags))
    assert result("killed") == result("whole")
    assert Path("calls").stat().st_size <= calls + 4  # Each kill may lose one on each rank.


def test_the_sample_checkpoint_of_a_fit_resumes(mpizo):
    job()
    shutil.copytree(SAMPLE, "run")
    finished(mpizo("run job.toml --simulate 2 --out run --resume --accept-edits --log-queries"))
    np.testing.assert_allclose(result("run")["x"], best()[0], rtol=1e-5)
    assert Path("calls").stat().st_size <= 3 * result("run")["nfev"] - 30
