"""How a rank's process begins and ends. Every rank of a job makes the imports at once."""

import gc
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NoReturn

_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def threads_are_chosen() -> bool:
    """Tell whether the user has set the size of a thread pool."""
    return any(os.environ.get(name) for name in _THREAD_SETTINGS)


def cores() -> set[int]:
    """Return the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


@contextmanager
def _briefly_set(defaults: Mapping[str, str]) -> Iterator[None]:
    """Set the variables that the user has not, for libraries to read as they load.

    They go again, because the objective and its programs must see the user's own environment.
    """
    before = {name: os.environ.get(name) for name in defaults if not os.environ.get(name)}
    os.environ.update({name: defaults[name] for name in before})
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def importing() -> Iterator[None]:
    """Pause the garbage collector, and start no BLAS threads where ranks already fill the host."""
    ranks = os.environ.get("MPI_LOCALNRANKS") or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", "")
    full = ranks.isdecimal() and int(ranks) >= (os.cpu_count() or 1) and not threads_are_chosen()
    collecting = gc.isenabled()
    gc.disable()
    try:
        with _briefly_set({"OPENBLAS_NUM_THREADS": "1"} if full else {}):
            yield
    finally:
        if collecting:
            if not gc.get_freeze_count():
                # This ages the new objects, which the next collection would otherwise all search.
                gc.freeze()
                gc.unfreeze()
            gc.enable()


def leave_fork(status: int) -> NoReturn:
    """End a child that a rank has forked. A usual exit would finalise MPI in the rank's name."""
    with suppress(OSError, ValueError):
        sys.stderr.flush()
        sys.stdout.flush()
    os._exit(status)
