"""Python objectives in processes of their own, which can be timed out and can crash alone.

A worker is a new interpreter and no fork, as some fabrics do not survive a fork after MPI has
started. Executors such as loky's lose every running task when one worker dies or is killed, so
only cloudpickle is borrowed.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Pipe
from typing import Any, Self

import numpy as np

from mpizo.errors import InputError
from mpizo.network.startup import threads_are_chosen
from mpizo.oracle.values import Objective, QueryError
from mpizo.programs.environment import clean_environment
from mpizo.workers import child
from mpizo.workers.parcel import Parcel
from mpizo.workers.sharing import Sharing

_GLANCE_SECONDS = 0.05
_PARTING_SECONDS = 1.0  # For the objective's exit handlers and buffered files.
_ENDING_SECONDS = 10.0  # For what it has started to die, which is slow only if stuck in I/O.


class Processes:
    """A process for each worker, started when it is first needed and again after it has died."""

    def __init__(
        self, objectives: Sequence[Objective], timeout: float | None, threads: int, *, alone: bool
    ) -> None:
        """`threads` caps a worker's BLAS and OpenMP pools. `alone` says that this is no rank."""
        self._timeout, self._workers = timeout, dict[int, _Worker]()
        self._parcel, self._sharing = Parcel(objectives), Sharing()
        paths = [os.path.abspath(path) for path in sys.path]  # noqa: PTH100 (they need not be str)
        self._greeting = (paths, sys.argv, alone, self._parcel.data, self._parcel.modules)
        self._changes: bytes | None = None
        self._environment = clean_environment(os.environ)
        if not threads_are_chosen():
            names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
            self._environment |= dict.fromkeys(names, str(threads))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        deadline = time.monotonic() + _PARTING_SECONDS
        for worker in self._workers.values():
            worker.link.close()
        for worker in self._workers.values():
            with suppress(subprocess.TimeoutExpired):
                worker.process.wait(max(0, deadline - time.monotonic()))
            worker.kill()

    def notes(self) -> list[str]:
        """Return why the workers may not give what one process would."""
        return [*self._parcel.notes, *self._sharing.notes.values()]

    def start(self, count: int) -> None:
        """Start the first workers, and refuse objectives that they cannot load."""
        self._workers = {number: _Worker(self._environment) for number in range(count)}
        first, rest = list(self._workers.values())[:2], list(self._workers.values())[2:]
        fresh = [worker.greet((*self._greeting, None), bool) for worker in first]
        self._changes = self._parcel.changes(fresh)
        for worker in first:
            worker.greet(self._changes, bool)
        for worker in rest:
            worker.greet((*self._greeting, self._changes), bool)

    def objective(self, i: int, number: int, abandoned: Callable[[], bool]) -> Objective:
        """Return objective `i` as it runs in this worker, which is then ready."""
        worker = self._workers.get(number)
        if worker is None or worker.process.poll() is not None:
            if worker is not None:
                worker.kill()
            worker = self._workers[number] = _Worker(self._environment)
            worker.greet((*self._greeting, self._changes), abandoned)
        return partial(self._call, i, number, abandoned)

    def _call(self, i: int, number: int, abandoned: Callable[[], bool], *arguments: Any) -> Any:
        with self._sharing.turn(abandoned):
            reply = self._workers[number].exchange((i, arguments), self._timeout, abandoned)
            returned, error, files, streams = reply
            # An objective that is given a seed may well set a generator by it.
            self._sharing.note(number, files, streams if len(arguments) == 1 else ())
        if error is not None:
            raise error
        return returned


class _Worker:
    def __init__(self, environment: dict[str, str]) -> None:
        self.link, theirs = Pipe()
        watched, self._lifeline = Pipe(duplex=False)
        handles = theirs.fileno(), watched.fileno()
        with theirs, watched:
            # In a session of its own: the job's signals pass it by, and its children die with it.
            self.process = subprocess.Popen(
                [sys.executable, "-P", child.__file__, *map(str, handles)],
                stdin=subprocess.DEVNULL,
                env=environment,
                pass_fds=handles,
                start_new_session=True,
            )

    def greet(self, greeting: object, abandoned: Callable[[], bool]) -> Any:
        """Return the worker's reply, unless that is the text of some trouble."""
        try:
            reply = self.exchange(greeting, None, abandoned)
        except QueryError as error:
            reply = "" if abandoned() else str(error)
        if reply and isinstance(reply, str):
            raise InputError(f"A worker process could not load the objective: {reply}")
        return reply

    def exchange(self, message: object, limit: float | None, abandoned: Callable[[], bool]) -> Any:
        try:
            self.link.send(message)
            deadline = time.monotonic() + (limit or np.inf)
            while not self.link.poll(max(0, min(_GLANCE_SECONDS, deadline - time.monotonic()))):
                if self.process.poll() is not None:  # A child of its own may hold the link open.
                    raise EOFError
                if abandoned() or time.monotonic() >= deadline:
                    self.kill()
                    why = "was abandoned" if abandoned() else f"timed out after {limit:g} s"
                    raise QueryError(f"it {why}")
            return self.link.recv()
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_PARTING_SECONDS)
            self.kill()
            status, names = self.process.returncode, {-s: s.name for s in signal.Signals}
            how = f"of {names[status]}" if status in names else f"with status {status}"
            raise QueryError(f"its worker process died {how}") from None

    def kill(self) -> None:
        """End the worker and whatever it has started."""
        self.link.close()
        self._lifeline.close()
        try:
            self.process.wait(_ENDING_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
