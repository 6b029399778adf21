"""A worker process: it loads the objectives, then answers one query after another.

It runs as a script and imports nothing of mpizo, so that it starts quickly.
"""

import fcntl
import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

_NO_MPI = (
    "it uses mpi4py, but a worker is outside the MPI job and would take itself for rank 0. Read "
    "the rank in the main script, and let the objective use the plain number."
)


def _die_with_parent(lifeline: int) -> None:
    """End this process and its children when the other end of the pipe closes, however it does."""
    if hasattr(fcntl, "F_SETSIG"):
        # The kernel does it, so compiled code that never returns is no obstacle.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        return

    def watch() -> None:
        os.read(lifeline, 1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


class _BarMpi:
    """An import hook."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "mpi4py.MPI":
            raise RuntimeError(_NO_MPI)


def _answer(objective: Any, arguments: tuple[Any, ...]) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((objective(*arguments), None)))
    except BaseException as error:
        trace = "In a worker process:\n" + traceback.format_exc().rstrip()
        error.add_note(trace)
        with suppress(Exception):
            pickle.loads(data := bytes(cloudpickle.dumps((None, error))))
            return data
        return pickle.dumps((None, RuntimeError(trace)))


def _serve(link: Connection) -> None:
    sys.path[:], sys.argv, alone, data = link.recv()
    if not alone:
        sys.meta_path.insert(0, _BarMpi())
    try:
        objectives = pickle.loads(data)
    except Exception as error:
        link.send(str(error) if _NO_MPI in str(error) else f"{error!r}.")
        return
    link.send("")
    while True:
        i, arguments = link.recv()
        answer = _answer(objectives[i], arguments)
        sys.stdout.flush()
        link.send_bytes(answer)


if __name__ == "__main__":
    handle, lifeline = map(int, sys.argv[1:])
    os.set_inheritable(handle, False)
    _die_with_parent(lifeline)
    with suppress(EOFError, ConnectionError):
        _serve(Connection(handle))
