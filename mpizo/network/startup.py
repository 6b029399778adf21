"""Keep the imports cheap, since every rank of a job makes them at once."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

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
def importing() -> Iterator[None]:
    """Pause the garbage collector, and start no BLAS threads where ranks already fill the host."""
    ranks = os.environ.get("MPI_LOCALNRANKS") or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", "")
    full = ranks.isdecimal() and int(ranks) >= (os.cpu_count() or 1) and not threads_are_chosen()
    collecting = gc.isenabled()
    gc.disable()
    if full:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        yield
    finally:
        if full:  # External programs must not inherit it.
            del os.environ["OPENBLAS_NUM_THREADS"]
        if collecting:
            if not gc.get_freeze_count():
                # This ages the new objects, which the next collection would otherwise all search.
                gc.freeze()
                gc.unfreeze()
            gc.enable()
