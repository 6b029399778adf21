"""The SimPy example, against queueing theory."""

import json
import runpy

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.cluster.support import environment
from tests.mpi import launch

EXAMPLE = launch.ROOT / "docs/examples/queue"
START = (11, 7)


def demand():
    return np.loadtxt(EXAMPLE / "demand.csv", delimiter=",", skiprows=1, usecols=(1, 2))


def steady_cost(rates):
    """Each station is an M/M/1 queue (Burke), which holds load / (rate - load) items on average."""
    arrivals, faulty = demand().T
    loads = np.column_stack([arrivals, arrivals * faulty])
    return rates[0] + 2 * rates[1] + 6 * (loads / (rates - loads)).sum(axis=1).mean()


def test_the_simulator_agrees_with_theory():
    simulate = runpy.run_path(str(EXAMPLE / "workshop.py"))["hourly_cost"]
    costs = [simulate(*site, 6, 3, seed) for seed, site in enumerate(np.tile(demand(), (10, 1)))]
    assert np.mean(costs) == pytest.approx(steady_cost((6, 3)), rel=0.02)


@pytest.mark.timeout(300)
def test_the_example_finds_the_cheapest_rates(tmp_path):
    arguments = ["-m", "mpizo.run", EXAMPLE / "job.toml", "--budget=60", "--out=out"]
    done = launch.run(4, *arguments, cwd=tmp_path, env=environment(), seconds=280)
    assert done.returncode == 0, done.stderr
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert (result["variables"], result["failures"]) == (["inspect_rate", "repair_rate"], 0)
    least = minimize(steady_cost, START, bounds=[(4, 14), (1.8, 9)]).fun
    assert steady_cost(result["x"]) - least < 0.1 * (steady_cost(START) - least)
