"""The command as a process, and under mpiexec."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.cli.support import KERNEL, finished, refused, result
from tests.mpi.launch import WITH_PLOTS, Job, environment, run

RUN = ["-m", "mpizo.run"]
OWN = f"--factory model.py:make --x0 -1,2 --sigma 0.1 --graph path --seed 0 {KERNEL}"
# Runs the command, and then says with what status this rank leaves.
STATUS = [
    "-c",
    "import runpy, sys\n"
    "try: runpy.run_module('mpizo.run', run_name='__main__')\n"
    "except SystemExit as end: sys.stderr.write(f'<status {end.code}>\\n'); raise",
]
NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


def test_ranks_stop_on_a_signal_and_resume_to_the_simulated_result(mpizo):
    flags = [*OWN.split(), "--out", "a", "--checkpoint-every", 0]
    with Job(3, *STATUS, *flags, "--budget", 10**9) as job:
        job.until(Path("a/checkpoint.npz").exists)
        job.process.send_signal(signal.SIGUSR1)
        done = job.finish()
    assert done.returncode == result("a")["status"] == 75
    assert done.stdout.count("to resume") == 1
    assert done.stderr.count("<status 75>") == 3
    budget = result("a")["nfev"] + 400
    finished(mpizo(f"run --out a --resume --simulate 3 --budget {budget}"))
    finished(mpizo(f"run {OWN} --out b --simulate 3 --budget {budget}"))
    np.testing.assert_allclose(result("a")["x_local"], result("b")["x_local"], atol=1e-9)


def test_a_run_writes_its_report_and_does_not_depend_on_it(tmp_path):
    flags = [*RUN, "--budget", 100, "--out", "a", "--resume"]
    finished(run(None, *flags, cwd=tmp_path, env=WITH_PLOTS))
    assert (tmp_path / "a/report.html").exists()
    (tmp_path / "matplotlib.py").write_text("raise ImportError('a broken install')")
    done = run(None, *flags, cwd=tmp_path, env=WITH_PLOTS)
    finished(done)
    assert "report.html was not written" in done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--budgte 3", "No such option"),
        ("gone.toml", "does not exist"),
        ("--objective gone.py:f --x0 0", "does not exist"),
        ("--simulate 2", "Leave out"),
    ],
)
def test_bad_input_is_said_once(flags, words):
    done = run(3, *RUN, *flags.split())
    refused(done)
    assert done.stderr.count(words) == 1


def test_ranks_with_different_flags_are_refused():
    done = run(1, *RUN, "--budget", 100, ":", "-n", 1, sys.executable, *RUN, "--budget", 200)
    refused(done, "disagree on budget")


@pytest.mark.parametrize(
    "source",
    [
        "from mpi4py import MPI\nif MPI.COMM_WORLD.rank == 1: raise SystemExit(0)\n"
        "def make(i, n): return sum",
        "def make(i, n): return (lambda x: 1 / 0) if i == 1 else sum",
    ],
)
def test_one_failing_rank_ends_the_job_and_is_recorded(tmp_path, source):
    (tmp_path / "model.py").write_text(source)
    done = run(3, *RUN, *OWN.split(), "--out", "a", cwd=tmp_path)
    assert done.returncode != 0
    assert "rank 1 failed" in done.stderr
    assert "Traceback" in done.stderr
    assert result(tmp_path / "a")["status"] == 1
    assert "Rank 1" in result(tmp_path / "a")["message"]


def test_help_and_simulate_need_no_mpi_and_a_run_says_that_it_does():
    assert finished(run(3, *RUN, "--help", env=NO_MPI)).count("Usage:") == 1
    assert "2 agents" in finished(run(None, *RUN, "--simulate", 2, "--budget", 200, env=NO_MPI))
    refused(run(None, "-m", "mpizo", "run", env=NO_MPI), "pip install mpich")


def test_a_launcher_of_another_mpi_is_refused():
    refused(run(None, *RUN, env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}), "srun --mpi=")


def test_one_task_of_a_step_can_simulate_as_the_message_says():
    step = {"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "4", "SLURM_PROCID": "0"}
    flags = [*RUN, "--simulate", "2", "--budget", "100"]
    done = run(None, *flags, env=step)
    refused(done)
    prefix = re.search("`(env .*?)`", done.stderr)[1].split()
    command = [*prefix, sys.executable, *flags]
    finished(subprocess.run(command, env=environment(step), capture_output=True, timeout=90))


def test_an_objective_may_change_folder_and_streams_and_fork(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, signal, sys, tempfile\n"
        "def child(work):\n"
        "    return os.waitstatus_to_exitcode(os.waitpid(os.fork() or work(), 0)[1])\n"
        "def make(agent, agents):\n"
        "    os.chdir(gone := tempfile.mkdtemp())\n"
        "    os.rmdir(gone)\n"
        "    sys.stdout = open(os.devnull, 'w')\n"
        "    def f(x):\n"
        "        assert child(lambda: sys.exit(3)) == 3\n"
        "        warn = lambda: (signal.raise_signal(signal.SIGUSR1), os._exit(0))\n"
        "        assert child(warn) == -signal.SIGUSR1\n"
        "        return x @ x\n"
        "    return f\n"
    )
    done = run(None, *RUN, *OWN.split(), "--simulate=2", "--budget=8", "--out=a", cwd=tmp_path)
    assert "files        a\n" in finished(done)
    assert result(tmp_path / "a")["success"]


def test_a_run_imports_nothing_heavy():
    done = run(2, "-X", "importtime", *RUN, "--budget", 200, env=WITH_PLOTS)
    finished(done)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "mpizo.engine.session" in imported
    assert imported.isdisjoint({"scipy", "networkx", "matplotlib", "tqdm"})
