"""When the batch scripts requeue, with stand-ins for the schedulers' commands."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.cluster.support import environment, outcome, result, unbroken, write_job
from tests.mpi.launch import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The scripts are for Linux.")

WARNED = "trap 'warned=1' USR1; kill -USR1 $PPID; until [ $warned ]; do sleep 0.02; done; "
CANCELLED = "kill -TERM $PPID; "
OUT_OF_TIME = 'for last; do :; done; sleep "$last"; '


def writes(status):
    return f"echo '{json.dumps({'status': status})}' > new; mv new out/result.json; "


class Scheduler:
    """Runs a copy of a script, as a scheduler does, and records what that asks of it."""

    def __init__(self, folder):
        self.folder, self._bin = folder, folder / "bin"
        self._bin.mkdir()
        self.program("scontrol", 'echo "$@" >> asked')
        self.program("squeue", "echo 41 RUNNING; echo 42 ${STATE:-RUNNING}")
        self.program("qstat", 'echo "Job Id: $2"; echo "    Resource_List.walltime = 00:08:09"')
        # Like the real one, it passes on only the variables that -v names.
        self.program("qsub", 'echo "$@" >> asked; env | grep -E "^($(echo $2 | tr , "|"))=" > next')
        (folder / "nodes").write_text("localhost\nlocalhost\n")

    def program(self, name, script):
        (self._bin / name).write_text(f"#!/bin/sh\n{script}\n")
        (self._bin / name).chmod(0o755)

    def pretend(self, script):
        """Replace the launcher. An earlier job has left the result of a run that stopped."""
        (self.folder / "out").mkdir()
        (self.folder / "out/result.json").write_text('{"status": 75}')
        self.program("launcher", script)
        return {"MPIZO_LAUNCHER": "launcher"}

    @property
    def asked(self):
        path = self.folder / "asked"
        return path.read_text().splitlines() if path.exists() else []

    def _run(self, name, arguments, cwd, variables):
        copy = self.folder / "spooled"
        copy.write_bytes((ROOT / "launch" / name).read_bytes())
        variables = environment() | variables
        variables["PATH"] = f"{self._bin}:{variables['PATH']}"
        options = {"cwd": cwd, "env": variables, "capture_output": True, "text": True}
        return subprocess.run(["bash", copy, *arguments], timeout=100, **options)

    def slurm(self, arguments=("job.toml", "--out", "out"), **variables):
        job = {"SLURM_JOB_ID": "42", "SLURM_NTASKS": "2"}
        return self._run("slurm.sh", arguments, self.folder, job | variables)

    def pbs(self, **variables):
        job = {"PBS_JOBID": "42.server", "PBS_O_WORKDIR": str(self.folder)}
        job["PBS_NODEFILE"] = str(self.folder / "nodes")
        return self._run("pbs.sh", (), "/", job | variables)


@pytest.fixture
def scheduler(tmp_path):
    (tmp_path / "my job").mkdir()
    return Scheduler(tmp_path / "my job")


@pytest.mark.parametrize(
    ("launcher", "variables", "status", "requeued"),
    [
        pytest.param(WARNED + writes(75) + "exit 75", {}, 75, True, id="warned"),
        pytest.param(WARNED + writes(75) + "exit 0", {}, 75, True, id="stop lost"),
        pytest.param(WARNED + writes(0), {}, 0, False, id="finished in time"),
        pytest.param(WARNED + writes(1) + "exit 0", {}, 1, False, id="failure lost"),
        pytest.param(WARNED + "exit 75", {}, 1, False, id="old result"),
        pytest.param("exit 0", {}, 1, False, id="crash lost"),
        pytest.param("exit 2", {}, 2, False, id="bad input"),
        pytest.param(writes(75) + "exit 75", {}, 75, False, id="stopped by hand"),
        pytest.param(WARNED + CANCELLED + writes(75), {}, 75, False, id="cancelled"),
        pytest.param(WARNED + writes(75), {"STATE": "COMPLETING"}, 75, False, id="being cancelled"),
        pytest.param(WARNED + writes(75), {"SLURM_RESTART_COUNT": "20"}, 75, False, id="too often"),
    ],
)
def test_slurm_requeues_only_a_run_that_stopped_for_the_warning(
    scheduler, launcher, variables, status, requeued
):
    done = scheduler.slurm(**scheduler.pretend(launcher), **variables)
    assert (done.returncode, scheduler.asked) == (status, ["requeue 42"] * requeued), done.stderr


def test_slurm_requeues_only_its_own_task_of_an_array(scheduler):
    launcher = scheduler.pretend(WARNED + writes(75))
    scheduler.slurm(**launcher, SLURM_ARRAY_JOB_ID="42", SLURM_ARRAY_TASK_ID="0")
    assert scheduler.asked == ["requeue 42_0"]


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        (["job.toml"], {}, "Add --out DIR"),
        (["--out=a", "--overwrite"], {}, "--overwrite would restart"),
        (["--out=a"], {"SLURM_JOB_ID": ""}, "Submit this script"),
        (["--out=a"], {"MPIZO_MAX_REQUEUES": "many"}, "must be a whole number"),
        (["--out=a"], {"MPIZO_PYTHON": "no-such-python"}, "Set MPIZO_PYTHON"),
    ],
)
def test_slurm_refuses_bad_input(scheduler, arguments, variables, message):
    done = scheduler.slurm(arguments, **variables)
    assert done.returncode == 2
    assert message in done.stderr


PBS_JOB = {"MPIZO_JOB": "job.toml", "MPIZO_OUT": "out", "MPIZO_MARGIN": "486"}  # 3 s are left.


@pytest.mark.parametrize(
    ("launcher", "variables", "status", "submitted"),
    [
        pytest.param(OUT_OF_TIME + writes(75) + "exit 0", {}, 75, 1, id="stop lost"),
        pytest.param(writes(0), {}, 0, 0, id="finished"),
        pytest.param(OUT_OF_TIME + writes(1) + "exit 0", {}, 1, 0, id="failure lost"),
        pytest.param(OUT_OF_TIME + "exit 75", {}, 1, 0, id="old result"),
        pytest.param(writes(75), {"MPIZO_MARGIN": "0"}, 75, 0, id="stopped by hand"),
        pytest.param(CANCELLED + OUT_OF_TIME + writes(75), {}, 75, 0, id="deleted"),
        pytest.param(OUT_OF_TIME + writes(75), {"MPIZO_REQUEUES": "20"}, 75, 0, id="too often"),
        pytest.param(writes(0), {"MPIZO_MARGIN": "600"}, 2, 0, id="wall time too short"),
        pytest.param(writes(0), {"MPIZO_OUT": ""}, 2, 0, id="no folder"),
    ],
)
def test_pbs_submits_again_only_when_time_ran_out(
    scheduler, launcher, variables, status, submitted
):
    done = scheduler.pbs(**scheduler.pretend(launcher) | PBS_JOB | variables)
    assert (done.returncode, len(scheduler.asked)) == (status, submitted), done.stderr


# Each start copies the checkpoint of its number, if any, and runs the script of that number.
COUNTED = "echo >> starts; n=$(grep -c '' starts); cp $n.npz out/checkpoint.npz; . ./$n.sh"
KILLED = "exit 9"


def starts(scheduler, name, plan, **variables):
    """Run a script whose launches each reach a step, or none, and then do something.

    The plan opens with the step at which an earlier job left the run.
    """
    launcher = scheduler.pretend(COUNTED)
    for number, (step, then) in enumerate(plan):
        (scheduler.folder / f"{number}.sh").write_text(then)
        if step is not None:  # The rest of a checkpoint changes even where the step does not.
            path = scheduler.folder / (f"{number}.npz" if number else "out/checkpoint.npz")
            np.savez(path, **{"shared.run.t": step, "seconds": number})
    done = getattr(scheduler, name)(**PBS_JOB | {"MPIZO_MARGIN": "0"} | launcher | variables)
    return done.returncode, (scheduler.folder / "starts").read_text().count("\n")


NEW = (None, "")


@pytest.mark.parametrize("name", ["slurm", "pbs"])
@pytest.mark.parametrize(
    ("plan", "variables", "expected"),
    [
        pytest.param([NEW, (None, KILLED), (5, writes(0))], {}, (0, 2), id="a failed start"),
        pytest.param([(5, "")] + [(5, KILLED)] * 9, {}, (1, 3), id="no progress"),
        pytest.param(
            [NEW, *((t, KILLED) for t in (None, None, 4, 4)), (6, writes(0))],
            {},
            (0, 5),
            id="progress now and then",
        ),
        pytest.param(
            [NEW, *((t, KILLED) for t in range(9))],
            {"MPIZO_MAX_RESTARTS": "1"},
            (1, 2),
            id="too often",
        ),
        pytest.param([NEW, (3, writes(1))], {}, (1, 1), id="failed"),
        pytest.param([NEW, (None, "exit 2")], {}, (2, 1), id="bad input"),
        pytest.param([NEW, (3, CANCELLED + KILLED)], {}, (1, 1), id="cancelled"),
    ],
)
def test_a_run_that_dies_is_resumed_while_it_advances(scheduler, name, plan, variables, expected):
    assert starts(scheduler, name, plan, **variables) == expected
    assert not scheduler.asked


@pytest.mark.parametrize(
    ("name", "late"), [("slurm", WARNED), ("pbs", OUT_OF_TIME)], ids=["slurm", "pbs"]
)
@pytest.mark.parametrize(
    ("step", "end", "status", "jobs"),
    [(6, writes(75), 75, 1), (5, writes(75), 75, 0), (6, KILLED, 75, 1), (5, KILLED, 1, 0)],
    ids=["stopped", "stopped with no progress", "killed", "killed with no progress"],
)
def test_only_a_job_that_advanced_is_followed_by_another(
    scheduler, name, late, step, end, status, jobs
):
    plan = [(5, ""), (step, late + end)]
    assert starts(scheduler, name, plan, MPIZO_MARGIN=PBS_JOB["MPIZO_MARGIN"]) == (status, 1)
    assert len(scheduler.asked) == jobs


@pytest.mark.parametrize(
    ("name", "variables", "workers"),
    [
        ("slurm", {}, ""),
        ("slurm", {"SLURM_CPUS_PER_TASK": "8"}, "8"),
        ("slurm", {"SLURM_CPUS_PER_TASK": "8", "OMP_NUM_THREADS": "4"}, "2"),
        ("slurm", {"SLURM_CPUS_PER_TASK": "8", "MPIZO_WORKERS": "3"}, "3"),
        ("pbs", {"NCPUS": "2"}, ""),
        ("pbs", {"NCPUS": "8"}, "4"),
        ("pbs", {"NCPUS": "8", "MPIZO_WORKERS": "3"}, "3"),
    ],
)
def test_a_task_has_a_worker_for_each_core(scheduler, name, variables, workers):
    launcher = scheduler.pretend('printf %s "$MPIZO_WORKERS"; exit 2')
    settings = PBS_JOB | {"MPIZO_MARGIN": "0", "OMP_NUM_THREADS": ""} | launcher | variables
    assert getattr(scheduler, name)(**settings).stdout == workers


@pytest.mark.parametrize(
    ("variables", "tasks"),
    [({"SLURM_NTASKS_PER_NODE": "16", "SLURM_TASKS_PER_NODE": "16(x2),8"}, "40"), ({}, "16")],
)
def test_slurm_counts_the_tasks_where_it_is_not_told(scheduler, variables, tasks):
    scheduler.program("srun", 'printf %s "$SLURM_NTASKS"; exit 2')
    done = scheduler.slurm(MPIZO_LAUNCHER="srun", SLURM_NTASKS="", **variables)
    assert done.stdout == tasks
    assert ("no --ntasks" in done.stderr) == (not variables)


@pytest.mark.timeout(300)
def test_a_chain_of_pbs_jobs_gives_the_unbroken_result(scheduler, tmp_path):
    folder, expected = scheduler.folder, unbroken(tmp_path, 2)
    write_job(folder, slow=True)
    # Explicitly local, since mpiexec would take the stand-in for a real PBS and use its nodes.
    local = {"MPIZO_LAUNCHER": "env -u PBS_NODEFILE -u PBS_JOBID mpiexec -n 2"}
    first = scheduler.pbs(**PBS_JOB | local | {"MPIZO_MARGIN": "484"})
    assert first.returncode == 75, first.stderr
    assert "time limit" in result(folder / "out")["message"]
    assert [line.split(" ", 2)[2] for line in scheduler.asked] == [str(folder / "spooled")]

    (folder / "slow").unlink()
    passed_on = dict(line.split("=", 1) for line in (folder / "next").read_text().splitlines())
    assert passed_on["MPIZO_REQUEUES"] == "1"
    second = scheduler.pbs(**passed_on | {"MPIZO_MARGIN": "0"})
    assert (second.returncode, len(scheduler.asked)) == (0, 1), second.stderr
    assert outcome(folder / "out") == expected


@pytest.mark.parametrize("name", ["slurm", "pbs"])
def test_the_default_launcher_is_the_mpiexec_beside_python(scheduler, name):
    (scheduler.folder / "env").mkdir()
    scheduler.program("../env/python", "")
    scheduler.program("../env/mpiexec", 'printf "%s " "$@"; exit 2')
    python = scheduler.folder / "env/python"
    done = getattr(scheduler, name)(**PBS_JOB, MPIZO_PYTHON=str(python))
    assert done.stdout.startswith(f"-n 2 {python} -m mpizo.run ")
    assert "--resume" in done.stdout


@pytest.mark.parametrize(
    ("select", "given", "variables", "workers_and_threads"),
    [
        ("1:ncpus=16:mpiprocs=16", 16, {}, "1 1"),
        ("2:ncpus=16:mpiprocs=4", 16, {}, "4 1"),
        ("1:ncpus=16:mpiprocs=2", 16, {"MPIZO_WORKERS": "2"}, "2 4"),
        ("1:ncpus=16:mpiprocs=2", 16, {"OMP_NUM_THREADS": "2"}, "4 2"),
        ("1:ncpus=16:mpiprocs=2:ompthreads=8", 8, {}, "1 8"),
        ("1:ncpus=16:mpiprocs=4:ompthreads=1", 1, {}, "4 1"),
        ("1:ncpus=32:mpiprocs=2+3:ncp\n\tus=8:mpiprocs=4", 32, {}, "2 1"),
    ],
)
def test_under_pbs_ranks_workers_and_threads_fill_the_cores(
    scheduler, select, given, variables, workers_and_threads
):
    lines = f"    Resource_List.walltime = 04:00:00\n    schedselect = {select}\n    project = a"
    scheduler.program("qstat", f"echo '{lines}'")
    settings = scheduler.pretend('printf %s "${MPIZO_WORKERS:-1} $OMP_NUM_THREADS"; exit 2')
    settings |= {"MPIZO_JOB": "job.toml", "MPIZO_OUT": "out"}
    settings |= {"NCPUS": str(given), "OMP_NUM_THREADS": str(given)} | variables
    assert scheduler.pbs(**settings).stdout == workers_and_threads


@pytest.mark.parametrize("name", ["slurm", "pbs"])
def test_the_command_prints_each_script(name):
    command = [sys.executable, "-m", "mpizo", "script", name]
    printed = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    assert printed == (ROOT / "launch" / f"{name}.sh").read_text()
