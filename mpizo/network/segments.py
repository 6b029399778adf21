"""MPICH's shared memory, which a killed job leaves behind in /dev/shm.

MPICH 5.0 names that file after the job and reuses one that it finds. Under srun the name comes
from the ids of the job and the step, which recur. MPI_Init then reads the dead job's messages, and
fails with "Message truncated" over UCX, or hangs over libfabric.
"""

import os
import re
import time
from contextlib import suppress
from pathlib import Path

_FNV_BASIS, _FNV_PRIME = 2166136261, 16777619
_CLOCK_SLACK_SECONDS = 0.1  # A process's start and a file's times are rounded to ticks.


def release_segment() -> None:
    """Unlink this job's file, so that its memory goes with the last rank, however that ends.

    Every rank of the job must have started MPI.
    """
    with suppress(OSError):
        maps = Path("/proc/self/maps").read_bytes()
        for name in set(re.findall(rb" (/dev/shm/mpich_shm_[0-9a-f]+_0)\n", maps)):
            Path(name.decode()).unlink()


def segment_of(step: str) -> Path:
    """Return the file that MPICH uses in a step of Slurm such as "41.0": its FNV-1a hash."""
    code = _FNV_BASIS
    for byte in step.encode():
        code = (code ^ byte) * _FNV_PRIME % 2**32
    return Path(f"/dev/shm/mpich_shm_{code:x}_0")


def remove_stale_segment(step: str) -> None:
    """In a task of srun, remove this step's file if it is older than the step.

    Slurm forks all the tasks of a node before it lets any run, so no rank of this step can have
    made a file that is older than this process.
    """
    import fcntl

    path = segment_of(step)
    with suppress(OSError), path.open("rb") as file:
        ticks = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
        # Another rank may have removed it meanwhile, and made the new one.
        fcntl.flock(file, fcntl.LOCK_EX)
        found = os.fstat(file.fileno())
        if ticks and found.st_nlink and found.st_ctime < time.time() - age - _CLOCK_SLACK_SECONDS:
            path.unlink()
