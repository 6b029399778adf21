"""The SimPy example, against queueing theory."""

import json
import runpy
import tomllib

import numpy as np
import pytest
from scipy.optimize import minimize

import mpizo
from mpizo.storage.queries import read_log
from tests.cluster.support import environment
from tests.mpi import launch

EXAMPLE = launch.ROOT / "docs/examples/queue"


def demand():
    return np.loadtxt(EXAMPLE / "demand.csv", delimiter=",", skiprows=1, usecols=(1, 2))


def steady_cost(rates):
    """Each station is an M/M/1 queue (Burke), which holds load / (rate - load) items on average."""
    arrivals, faulty = demand().T
    loads = np.column_stack([arrivals, arrivals * faulty])
    return rates[0] + 2 * rates[1] + 6 * (loads / (rates - loads)).sum(axis=1).mean()


def workshops():
    cost = runpy.run_path(str(EXAMPLE / "workshop.py"))["hourly_cost"]
    return [lambda x, s, d=d: cost(*d, *map(float, x), int(s)) for d in demand().tolist()]


def test_the_simulator_agrees_with_theory():
    costs = [f((6, 3), seed) for seed, f in enumerate(workshops() * 10)]
    assert np.mean(costs) == pytest.approx(steady_cost((6, 3)), rel=0.02)


def test_the_job_gets_each_workshops_cost_from_the_program(tmp_path):
    arguments = ["-m", "mpizo.run", EXAMPLE / "job.toml", "--budget=8", "--out=out"]
    done = launch.run(4, *arguments, cwd=tmp_path, env=environment())
    assert done.returncode == 0, done.stderr
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert (result["variables"], result["failures"]) == (["inspect_rate", "repair_rate"], 0)
    for agent, f in enumerate(workshops()):
        log = read_log(tmp_path / "out", agent)
        assert log["value"].tolist() == list(map(f, log["x"], log["seed"])) != []


def test_those_costs_lead_to_the_cheapest_rates():
    """In this process, as starting Python is most of the program's time."""
    variables = tomllib.loads((EXAMPLE / "job.toml").read_text())["variables"].values()
    start, bounds = [v["start"] for v in variables], [(v["lower"], v["upper"]) for v in variables]
    result = mpizo.simulate(workshops(), start, bounds=bounds, budget=60, seed=0, seeds="fresh")
    least = minimize(steady_cost, start, bounds=bounds).fun
    assert steady_cost(result.x) - least < 0.1 * (steady_cost(start) - least)
