"""What Slurm's srun leaves undone that an mpiexec would do."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mpizo.network.segments import remove_stale_segment

# Waits for a line on its standard input. The end of the input in its place means that the rank is
# dead. It runs in the background of a shell that exits, so that it is no child of the user's code.
_WATCHDOG = """
trap '' HUP INT TERM USR1 USR2 PIPE
exec 3<&0
(read -r _ <&3 || {
    echo "mpizo: rank $1 died, perhaps for lack of memory, so step $2 is cancelled." >&2
    exec scancel --signal=KILL "$2"
}) &
"""
_pipes: set[int] = set()


def started_by_srun() -> bool:
    """Tell whether srun started the ranks itself, and not merely the daemons of an mpiexec."""
    in_step = all(os.environ.get(name) for name in ("SLURM_JOB_ID", "SLURM_STEP_ID"))
    return in_step and not {"MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE"} & os.environ.keys()


def is_task() -> bool:
    """Tell a task of srun from its children, which inherit its variables."""
    return started_by_srun() and os.environ.get("SLURM_TASK_PID") == str(os.getpid())


def prepare_start() -> None:
    """Clear away what an earlier step of the same id has left, which would break MPI_Init."""
    if is_task() and "mpi4py.MPI" not in sys.modules:
        remove_stale_segment(_step())


def _step() -> str:
    return f"{os.environ['SLURM_JOB_ID']}.{os.environ['SLURM_STEP_ID']}"


@contextmanager
def ending_step_if_killed(rank: int) -> Iterator[None]:
    """Cancel the job step if this process dies in the block, as from SIGKILL or a segfault.

    Unless told to --kill-on-bad-exit, srun lets the other ranks wait until the time limit. Even
    then it begins with SIGTERM, on which they wait for the dead rank to agree to a stop.
    """
    if not started_by_srun() or os.environ.get("SLURM_KILL_BAD_EXIT") == "0":
        yield
        return
    import subprocess

    reading, writing = os.pipe()
    _pipes.add(writing)
    try:
        command = ["/bin/sh", "-c", _WATCHDOG, "mpizo-watchdog", str(rank), _step()]
        subprocess.run(
            command, stdin=reading, stdout=subprocess.DEVNULL, cwd="/", start_new_session=True
        )
    except OSError as error:
        sys.stderr.write(f"mpizo: warning: give srun --kill-on-bad-exit; no watchdog: {error}\n")
    try:
        yield
    finally:
        if writing in _pipes:
            _pipes.remove(writing)
            with suppress(OSError):
                os.write(writing, b"\n")
            os.close(writing)
            os.close(reading)  # Kept until now, so that the write cannot raise SIGPIPE.


def _close_in_child() -> None:
    """A forked child that held the pipe would hide its parent's death."""
    while _pipes:
        with suppress(OSError):
            os.close(_pipes.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
