"""Network namespaces for the cluster tests, and a job for them to run."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.mpi import launch
from tests.programs.processes import wait_for, working_in

# While the file "slow" exists a query takes seconds, so that a test decides when the run may end.
SIMULATOR = """\
[ -e ../../../slow ] && sleep 2
awk "BEGIN { printf \\"%.17g\\", ($1 - $3)^2 + ($2 + 1)^2 + $4 / 2^31 }"
"""
JOB = """\
command = "sh sim.sh {x} {agent} {seed}"
x0 = [0, 0]
method = "kernel"
alpha = 2
budget = 120
seed = 1
checkpoint_every = 0
"""


def write_job(folder, slow=False):
    """Write job.toml, whose --out must be a folder beside it."""
    (folder / "sim.sh").write_text(SIMULATOR)
    (folder / "job.toml").write_text(JOB)
    if slow:
        (folder / "slow").touch()


def result(out):
    return json.loads((out / "result.json").read_text())


def outcome(out):
    """Return what must be the same however a run was launched or interrupted."""
    keys = ("status", "x", "x_last", "fun", "nit", "nfev", "failures")
    return {key: result(out)[key] for key in keys}


def unbroken(folder, ranks):
    """Return the outcome of the job on one host, in one go."""
    write_job(folder)
    done = launch.run(ranks, "-m", "mpizo.run", "job.toml", "--out", "out", cwd=folder)
    assert done.returncode == 0, done.stderr
    return outcome(folder / "out")


def rank_pid(folder, rank):
    """Return the process id of a rank of the job that runs in `folder`."""
    marks = {f"{name}={rank}".encode() for name in ("PMI_RANK", "OMPI_COMM_WORLD_RANK")}
    for pid in working_in(folder):
        with suppress(OSError):
            words, variables = (
                Path(f"/proc/{pid}/{n}").read_bytes() for n in ("cmdline", "environ")
            )
            if b"mpizo.run" in words and marks & set(variables.split(b"\0")):
                return int(pid)
    pytest.fail(f"Rank {rank} is not running.")


def environment(**changes):
    """Return the variables of a user who has activated this Python's environment."""
    path = [str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin", "/sbin"]
    as_root = dict.fromkeys(["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"], "1")
    crowded = {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    return launch.environment({"PATH": os.pathsep.join(path), **as_root, **crowded, **changes})


def require(*programs):
    """Skip unless this user can make namespaces and has the programs. In CI, fail."""
    variables = environment()
    wanted = ("unshare", "nsenter", "ip", *programs)
    missing = [name for name in wanted if not shutil.which(name, path=variables["PATH"])]
    if os.geteuid() != 0:
        reason = "Only root can make network namespaces."
    elif missing:
        reason = f"Not installed: {', '.join(missing)}."
    elif subprocess.run(["unshare", "--net", "--uts", "--mount", "true"], env=variables).returncode:
        reason = "This system does not allow network namespaces."
    else:
        return
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


class Host:
    """A network namespace with a host name, and no link to the outside.

    Leaving the `with` block ends every process in it, and the namespace goes with the last one.
    """

    def __init__(self, name, **variables):
        self.variables = environment(**variables)
        # MPICH names its shared memory after Slurm's job id, and every test's Slurm counts from 1.
        own_memory = "mount -t tmpfs tmpfs /dev/shm"
        script = f"hostname {name} && ip link set lo up && {own_memory} && echo ready && exec cat"
        self._holder = subprocess.Popen(
            ["unshare", "--net", "--uts", "--mount", "sh", "-c", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self.variables,
        )
        assert self._holder.stdout.readline() == b"ready\n"
        self.pid = self._holder.pid
        self.enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--mount", "--wd=."]
        self.namespace = Path(f"/proc/{self.pid}/ns/net").readlink()
        assert self.namespace != Path("/proc/self/ns/net").readlink()
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        # The holder goes last, because the kernel reuses the number of a namespace that has ended.
        wait_for(lambda: not self._kill_guests(), "the namespace to empty")
        for process in self._started:
            process.wait()
        self._holder.communicate()

    def _kill_guests(self):
        guests = []
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if (entry / "ns/net").readlink() == self.namespace and int(entry.name) != self.pid:
                    guests.append(int(entry.name))
                    os.kill(guests[-1], signal.SIGKILL)
        return guests

    def run(self, *command, cwd=None, check=True, **variables):
        done = subprocess.run(
            [*self.enter, *map(str, command)],
            cwd=cwd,
            env=self.variables | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=110,
        )
        assert done.returncode == 0 or not check, f"{command}:\n{done.stdout}{done.stderr}"
        return done

    def start(self, *command, log):
        with log.open("ab") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            command = [*self.enter, *map(str, command)]
            self._started.append(subprocess.Popen(command, env=self.variables, **streams))
