"""Whole jobs that fail, are killed or are told to stop."""

import json
import os
import random
import signal
import time
from pathlib import Path

import pytest

import mpizo
from mpizo.storage.checkpoint import Store
from tests.mpi.jobs import script
from tests.mpi.launch import Job, is_open_mpi

SAVING = {"checkpoint": "run", "checkpoint_every": 0}
ENDLESS = {"budget": 10**12}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(ranks=2, **plan):
    for stale in Path().glob("started-*"):
        stale.unlink()
    return Job(ranks, script.__file__, json.dumps(plan))


def finish(ranks=2, **plan):
    with start(ranks, **plan) as job:
        return job.finish()


def pid(job, rank):
    """Wait until a rank is querying, and return its process id."""
    note = Path(f"started-{rank}")
    job.until(lambda: note.exists() and note.read_text())
    return int(note.read_text())


def report(rank=0):
    return json.loads(Path(f"result-{rank}").read_text())


def saved():
    return Store(Path("run")).load().state


def simulated(ranks, options=(), **run):
    objectives = map(script.objective, range(ranks))
    result = mpizo.simulate(objectives, **script.settings(**run), **dict(options))
    return result.x.tolist(), result.nit, result.nfev, result.failures


def assert_resumes(ranks=2):
    """Check that the checkpoint leads to the same place as an unbroken run."""
    budget = int(saved()["agent.oracle.calls"].max()) + 100
    assert simulated(ranks, {"checkpoint": "run"}, budget=budget) == simulated(ranks, budget=budget)


@pytest.mark.parametrize(
    ("mishap", "where", "words"),
    [
        ("raise", "objective", "rank 1 failed: \nTraceback"),
        ("exit", "objective", "SystemExit"),
        ("none", "objective", "rank 1 failed: The objective returned None"),
        ("raise", "callback", "ZeroDivisionError"),
        ("exit", "callback", "SystemExit"),
        ("import", "start", "a_missing_module"),
        ("import", "script", "a_missing_module"),
    ],
)
def test_one_failing_rank_ends_the_job(mishap, where, words):
    ended = finish(mishap=mishap, where=where, after=30, run=ENDLESS)
    assert ended.returncode != 0
    assert words in ended.stderr
    assert not list(Path().glob("result-*"))


@pytest.mark.timeout(360)  # Four launches, each with its own limit.
@pytest.mark.parametrize("method", ["Auto", "TwoPoint"])
def test_a_job_killed_again_and_again_ends_as_an_unbroken_one(method):
    rng, run = random.Random(method), {"method": method}
    plan = {"ranks": 3, "run": run, "options": SAVING}
    for stage in ("data", "rename"):
        ended = finish(mishap="kill", where=stage, victim=0, after=rng.randrange(2, 9), **plan)
        assert ended.returncode != 0
    with start(after=rng.randrange(20, 200), pause=0.005, **plan) as job:
        victim = pid(job, rng.randrange(3))
        time.sleep(rng.uniform(0, 0.1))
        os.kill(victim, signal.SIGKILL)
        assert job.finish().returncode != 0
    assert saved()["shared.run.t"] > 0
    assert not list(Path().glob("result-*"))

    assert finish(**plan).returncode == 0
    assert tuple(map(report().get, ("x", "nit", "nfev", "failures"))) == simulated(3, **run)


@pytest.mark.parametrize(
    ("name", "pause"), [("SIGUSR1", 0), ("SIGUSR1", 0.2), ("SIGTERM", 0.01), ("SIGINT", 0.01)]
)
def test_a_signal_to_the_launcher_stops_all_ranks_at_one_step(name, pause):
    forwarded = name == "SIGUSR1" or not is_open_mpi()
    options = {"checkpoint": "run"} if forwarded else SAVING
    with start(run=ENDLESS, options=options, after=9, pause=pause) as job:
        pid(job, 0), pid(job, 1)
        # To the whole group, as a terminal sends Ctrl-C.
        os.killpg(job.process.pid, getattr(signal, name))
        job.finish()
    if forwarded:  # Open MPI kills its ranks on the others, and periodic checkpoints must serve.
        for rank in (0, 1):
            assert (report(rank)["status"], report(rank)["nit"]) == (75, saved()["shared.run.t"])
    assert_resumes()


def test_the_time_limit_stops_all_ranks():
    finish(run=ENDLESS, options={"checkpoint": "run", "max_time": 0.5}, pause=0.001)
    assert "at the time limit" in report(1)["message"]
    assert_resumes()


def test_a_second_job_in_one_folder_is_refused():
    with start(run=ENDLESS, options={"checkpoint": "run"}, pause=0.01) as first:
        pid(first, 0)
        second = finish(options={"checkpoint": "run"})
        assert first.process.poll() is None
    assert second.returncode != 0
    assert "Another job is using" in second.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_fails_on_every_rank():
    finish(mishap="full", where="disk", victim=0, run=ENDLESS, options=SAVING)
    for rank in (0, 1):
        assert report(rank)["status"] == 1
        assert "The disk is full" in report(rank)["message"]


def test_a_waiting_agent_says_so_and_leaves_its_core_idle():
    ended = finish(mishap="dawdle", run={"budget": 8})
    assert "agent 0 has waited 1 s for its neighbours (1)" in ended.stderr
    assert report(0)["cpu"] - report(1)["cpu"] < 0.3  # Spinning would take all of the 2 s.
