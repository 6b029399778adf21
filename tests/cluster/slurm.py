"""A real one-node Slurm in a network namespace of its own."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.cluster.support import Host, require
from tests.programs.processes import wait_for

CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MessageTimeout=60
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16
PartitionName=test Nodes=ALL Default=YES State=UP
"""


@contextmanager
def running_slurm(log):
    """Yield the host, on which sbatch and srun work. The daemons write to `log`."""
    require("munged", "slurmctld", "slurmd", "sbatch")
    # Not pytest's folder: the paths of sockets are limited to about 100 characters.
    with tempfile.TemporaryDirectory(prefix="slurm-") as name:
        home = Path(name)
        for folder in ("state", "spool"):
            (home / folder).mkdir()
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        with Host("localhost", SLURM_CONF=str(home / "slurm.conf")) as host:
            # Slurm resolves no address unless some interface has one other than 127.0.0.1.
            host.run("ip", "link", "add", "near", "type", "veth", "peer", "name", "far")
            host.run("ip", "address", "add", "127.0.1.1/24", "dev", "near")
            for end in ("near", "far"):
                host.run("ip", "link", "set", end, "up")
            files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
            socket = home / "munge.socket"
            host.start("munged", "--foreground", "--force", f"--socket={socket}", *files, log=log)
            try:
                wait_for(socket.exists, "munged")
                host.start("slurmctld", "-D", log=log)
                host.start("slurmd", "-D", log=log)
                wait_for(lambda: "idle" in host.run("sinfo", check=False).stdout, "Slurm")
            except AssertionError as error:
                error.add_note(log.read_text())
                raise
            yield host


class BatchJob:
    """A job submitted from `folder`."""

    def __init__(self, host, folder, *arguments, **variables):
        self._host, self.folder = host, folder
        self.id = host.run(
            "sbatch", "--parsable", *arguments, cwd=folder, **variables
        ).stdout.strip()

    @property
    def log(self):
        path = self.folder / f"slurm-{self.id}.out"
        return path.read_text() if path.exists() else ""

    def __getitem__(self, field):
        fields = self._host.run("scontrol", "show", "job", self.id).stdout.split()
        return dict(text.partition("=")[::2] for text in fields)[field]

    def update(self, *settings):
        self._host.run("scontrol", "update", f"JobId={self.id}", *settings)

    def until(self, condition, what):
        """Wait for something that must happen before the job ends."""
        wait_for(lambda: condition() or self._ended(), what, 110)
        assert condition(), f"The job ended before {what}:\n{self.log}"

    def finish(self):
        """Wait for the end, and return the job's state, its exit code and its requeues."""
        self.until(self._ended, "its end")
        return self["JobState"], self["ExitCode"], int(self["Restarts"])

    def _ended(self):
        return self["JobState"] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")
