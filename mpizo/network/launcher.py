"""Start MPI under whichever launcher made this process, and leave no rank stranded."""

import importlib
import os
import signal
import stat
import sys
from contextlib import suppress
from typing import Any

from mpizo.errors import InputError
from mpizo.network import srun
from mpizo.network.startup import leave_fork
from mpizo.network.world import AgreedError, World, flush_output

# In order of trust: an mpiexec inside a Slurm job also inherits the variables of srun.
# SLURM_NTASKS is left out, because a lone process in a batch allocation has it too.
SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
# How long a rank that has failed waits for the others to start MPI.
LAST_WAIT_SECONDS = 5
# Longer under srun, which would not end those that came later.
LAST_WAIT_UNDER_SRUN_SECONDS = 60


def launched() -> tuple[int, str]:
    """Return how many processes a launcher says that it started, and the variable that says so."""
    for name in SIZE_VARIABLES:
        if os.environ.get(name, "").isdecimal():
            return int(os.environ[name]), name
    return 1, ""


def join_world(comm: Any = None, *, need_mpi: bool = False) -> World:
    """Return the world of `comm`, by default COMM_WORLD.

    With no launcher and no MPI library that is one agent, unless `need_mpi`.
    """
    expected, variable = launched()
    try:
        if variable == "OMPI_COMM_WORLD_SIZE" and expected > 1:
            _start_under_open_mpi(expected, variable)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if expected == 1 and comm is None and not need_mpi:
            return World(1)
        raise InputError(
            f"No MPI library could be loaded ({str(error).splitlines()[0]}). Load your site's MPI "
            "module, or install one with `pip install mpich`. To run all agents in one process "
            "without MPI, use --simulate N or mpizo.simulate."
        ) from None
    if MPI.Is_finalized() or not MPI.Is_initialized():
        raise InputError("MPI is not running: call minimize between MPI.Init and MPI.Finalize.")
    if comm is None:
        comm = MPI.COMM_WORLD
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py intracommunicator; got {comm!r}.")
    if expected > 1 and MPI.COMM_WORLD.size == 1 and comm != MPI.COMM_SELF:
        raise InputError(_unjoined(expected, variable, MPI.get_vendor()[0]))
    if comm.size == 1:
        return World(1)
    from mpizo.network.mpi_world import MpiWorld

    return MpiWorld(comm)


def _start_under_open_mpi(expected: int, variable: str) -> None:
    """Look at the library before starting it: an MPICH without PMIx aborts with no advice."""
    from mpi4py import rc

    if "mpi4py.MPI" in sys.modules or not rc.initialize:
        return
    rc(initialize=False, finalize=rc.finalize is not False)
    from mpi4py import MPI

    if MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
        raise InputError(_unjoined(expected, variable, "MPICH"))
    if not MPI.Is_initialized():
        MPI.Init_thread(getattr(MPI, f"THREAD_{rc.thread_level.upper()}"))


def end_job_if_uncaught() -> None:
    """Under a launcher, make an uncaught exception on one rank end all of them.

    A rank that fails before `minimize`, say in an import, would leave the others waiting for ever.
    """
    expected, variable = launched()
    srun.prepare_start()  # Here, since the user's script may start MPI before it calls `minimize`.
    report, own_pid = sys.excepthook, os.getpid()

    def end_job(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        report(kind, error, trace)
        if os.getpid() != own_pid:
            if _started_mpi():
                leave_fork(1)
            return
        if _started_mpi() is None:
            _start_in_order_to_abort(expected, variable)
        if mpi := _started_mpi():
            alone = mpi.Is_finalized() or mpi.COMM_WORLD.size == 1
            if not (alone or isinstance(error, AgreedError)):
                flush_output()
                mpi.COMM_WORLD.Abort(1)
        elif variable == "PMI_SIZE" and _has_pmi_link():
            # MPICH's launcher ignores an exit before MPI has started, but not a death by signal.
            flush_output()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTERM)

    if expected > 1:
        sys.excepthook = end_job


def _has_pmi_link() -> bool:
    """Tell a rank from a program that it started, which has its variables but not its socket."""
    try:
        return stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode)
    except KeyError:  # The launcher gave a port.
        return True
    except (OSError, ValueError):
        return False


def _started_mpi() -> Any:
    """Return the MPI module if MPI was ever started in this process, and otherwise None."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi if mpi is not None and mpi.Is_initialized() else None


def _start_in_order_to_abort(expected: int, variable: str) -> None:
    """Start MPI, which returns once every rank is connected to the launcher.

    On a plain exit Open MPI 5.0's launcher kills the other ranks, and it can hang for ever if one
    of them is connecting at that moment. srun leaves them waiting in MPI_Init. Tasks of srun that
    never start MPI are independent, and go on.
    """
    # A rank's children inherit its variables, and must not start MPI in its name. Under Open MPI a
    # rank leads a process group but no session.
    under_open_mpi = variable == "OMPI_COMM_WORLD_SIZE"
    if under_open_mpi and os.getpgrp() == os.getpid() != os.getsid(0):
        patience = LAST_WAIT_SECONDS
    elif srun.is_task() and {"PMI_FD", "PMIX_RANK"} & os.environ.keys():
        patience = LAST_WAIT_UNDER_SRUN_SECONDS
    else:
        return
    sys.stdout.flush()
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(patience)
    with suppress(ImportError, RuntimeError, InputError):
        if under_open_mpi:
            _start_under_open_mpi(expected, variable)
        else:
            importlib.import_module("mpi4py.MPI")
    signal.alarm(0)


def _unjoined(expected: int, variable: str, library: str) -> str:
    if variable.startswith("SLURM"):
        plugin = "pmix" if library == "Open MPI" else "pmi2"
        fix = f"Start it with `srun --mpi={plugin}`, or with the mpiexec of {library}."
    else:
        fix = (
            f"That launcher belongs to another MPI: use the mpiexec of {library} (a wheel puts it "
            "beside python), or uninstall the MPI wheel so that the launcher's own MPI is loaded."
        )
    return (
        f"The launcher started {expected} processes ({variable}={expected}), but {library} sees "
        f"each as rank 0 of 1, so they would not cooperate. {fix}"
    )
