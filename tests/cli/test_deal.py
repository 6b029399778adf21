"""Any number of weighted scenarios on any number of agents."""

import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpizo.oracle.scenarios import Deal
from mpizo.report import write_report
from tests.cli.support import finished, refused, result
from tests.mpi import launch

WEIGHTS, LOADS = [9, 1, 2, 1, 4, 1, 2], [0, 7, 3, 9, -1, 5, 2]
BEST = np.average(LOADS, weights=WEIGHTS)
NAMES = [f"storm{row}" for row in range(7)]
FACTORY = """
import os, random, signal

def make(agent, scenario):
    assert scenario["name"] == f"storm{agent}"

    def f(x, seed):
        with open("calls", "a") as calls:
            print(agent, x[0], seed, file=calls)
        if os.path.exists("kill") and os.path.getsize("calls") > 12_000:
            os.kill(os.getpid(), signal.SIGKILL)
        rng = random.Random(seed)
        if agent == 3 and rng.random() < float(os.environ.get("FLAKY", 0)):
            return float("nan")
        return (x[0] - float(scenario["load"])) ** 2 + rng.gauss(0, 0.2)

    return f
"""
FLAGS = (
    "--factory storms.py:make --scenarios storms.csv --scenario-weight weight --seeds fresh "
    "--x0 8 --lower -10 --upper 10 --budget 200 --seed 0 --log-queries"
)


@pytest.fixture(autouse=True)
def _files(mpizo):
    Path("storms.py").write_text(FACTORY)
    rows = [f"{n},{load},{w}\n" for n, load, w in zip(NAMES, LOADS, WEIGHTS, strict=True)]
    Path("storms.csv").write_text("".join(["name,load,weight\n", *rows]))


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=12), st.integers(1, 30))
def test_the_agents_mean_is_the_weighted_mean_of_the_rows(weights, agents):
    deal, values = Deal(list(map(str, weights)), weights, agents), np.cos(np.arange(len(weights)))
    means = [np.average(values[h], weights=np.take(weights, h)) for h in deal.hands]
    assert np.mean(deal.shares * means) == pytest.approx(np.average(values, weights=weights))
    assert max(map(len, deal.hands)) == -(-len(weights) // agents)


@pytest.mark.parametrize("agents", [1, 3, 7, 9])
def test_the_answer_does_not_depend_on_the_number_of_agents(mpizo, agents):
    summary, found = finished(mpizo(f"run {FLAGS} --simulate {agents} --out a")), result("a")
    (x,), (error,) = found["x"], found["stderr"]
    assert abs(x - BEST) < 3 * error < 0.05
    values = (x - np.array(LOADS)) ** 2
    assert abs(found["fun"] - np.average(values, weights=WEIGHTS)) < 4 * found["fun_stderr"]

    rows = table("a/by-scenario.csv")
    assert [row["scenario"] for row in rows] == NAMES
    assert [float(row["answer_value"]) for row in rows] == pytest.approx(values, abs=0.5)
    assert all(name in summary and name in Path("a/agents.csv").read_text() for name in NAMES)
    logged = [row["scenario"] for row in table("a/queries/agent-0.csv")]
    assert {logged.count(name) for name in found["nodes"][0].split(" + ")} == {found["nfev"]}


def test_only_the_scenario_that_failed_is_run_again_with_any_workers(mpizo, monkeypatch):
    monkeypatch.setenv("FLAKY", "0.2")
    finished(mpizo(f"run {FLAGS} --simulate 2 --out a"))
    failures = [int(row["failures"]) for row in table("a/by-scenario.csv")]
    assert sum(failures) == failures[3] == result("a")["failures"] > 10
    logged = [row["scenario"] for row in table("a/queries/agent-1.csv")]
    assert logged.count("storm3") - logged.count("storm1") > 0.8 * failures[3]
    assert "in the scenario storm3" in table("a/agents.csv")[1]["last_failure"]
    finished(mpizo(f"run {FLAGS} --simulate 2 --workers 3 --out b"))
    assert result("a") == result("b")
    write_report([Path("a")], Path("a.html"))
    assert all(f">{name}<" in Path("a.html").read_text() for name in NAMES)


def test_a_run_that_is_killed_on_three_ranks_resumes_exactly_and_pays_nothing_twice(mpizo):
    finished(mpizo(f"run {FLAGS} --simulate 3 --out a"))
    unbroken = len(Path("calls").read_text().splitlines())
    Path("calls").unlink()
    Path("kill").touch()
    arguments = ["-m", "mpizo.run", *FLAGS.split(), "--out", "b", "--resume"]
    assert launch.run(3, *arguments).returncode != 0
    Path("kill").unlink()
    assert "on 3 ranks" in finished(launch.run(3, *arguments))
    assert result("a") == result("b")
    assert table("a/by-scenario.csv") == table("b/by-scenario.csv")
    assert len(Path("calls").read_text().splitlines()) <= unbroken + 3  # Those in flight.


def test_each_scenario_has_its_files_at_the_answer(mpizo):
    Path("deck.in").write_text("echo $(({load} + {agent})) > report; echo {x}")
    line = "run --command 'sh deck' --template deck.in --scenarios storms.csv --x0 1 --lower 0"
    for agents in 2, 9:
        done = mpizo(f"{line} --budget 9 --simulate {agents} --out a --overwrite")
        assert "--scenario-weight weight" in done.stderr
        reports = [int(Path("a/answer", name, "report").read_text()) for name in NAMES]
        assert reports == (np.array(LOADS) + np.arange(7)).tolist()


def test_a_vectorized_objective_is_maximised_alike(mpizo):
    Path("storms.py").write_text(
        "def make(scenario): return lambda x, seed: -(x[..., 0] - int(scenario['load'])) ** 2"
    )
    finished(mpizo(f"run {FLAGS} --maximize --simulate 2 --out a"))
    finished(mpizo(f"run {FLAGS} --maximize --simulate 2 --vectorized --out b"))
    assert result("a")["x"] == result("b")["x"] == pytest.approx([BEST])
    assert float(table("b/by-scenario.csv")[0]["start_value"]) == -64


def test_a_penalty_in_one_scenario_is_still_recognised(mpizo):
    Path("storms.py").write_text(
        "def make(agent, agents):\n"
        "    return lambda x, seed: 1e10 if agent == 4 and x[0] < 4 else (x[0] - agent) ** 2"
    )
    assert "exactly 1e+10" in finished(mpizo(f"run {FLAGS} --simulate 2 --out a"))
    assert 4 <= result("a")["x"][0] < 4.3


@pytest.mark.parametrize("cell", ["-1", "", "often", "nan"])
def test_a_bad_weight_is_refused_with_its_scenario(mpizo, cell):
    Path("storms.csv").write_text(f"name,load,weight\nstorm0,1,2\nstorm1,2,{cell}\n")
    refused(mpizo(f"run {FLAGS} --out a"), "storms.csv", "scenario storm1")


def test_weights_may_be_shares_or_0_and_cannot_change_on_resuming(mpizo):
    Path("storms.csv").write_text("name,load,Weight\nstorm0,0,75%\nstorm1,9,0\nstorm2,4,0.25\n")
    finished(mpizo(f"run {FLAGS} --out a"))
    assert result("a")["nodes"] == ["storm0", "storm2"]
    assert result("a")["x"] == pytest.approx([1], abs=0.05)
    refused(mpizo(f"run {FLAGS} --out a --resume --scenario-weight wieght"), "Did you mean")
    Path("storms.csv").write_text("name,load,weight\nstorm0,0,3\nstorm1,9,1\n")
    finished(mpizo(f"run {FLAGS} --out b"))
    unweighted = FLAGS.replace("--scenario-weight weight", "")
    refused(mpizo(f"run {unweighted} --out b --resume"), "the scenarios' weights")
