"""Python objectives in processes of their own, which can be timed out and can crash alone.

A worker is a new interpreter and no fork, as some fabrics do not survive a fork after MPI has
started. Executors such as loky's lose every running task when one worker dies or is killed, so
only cloudpickle is borrowed.
"""

import io
import os
import random
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Pipe
from types import FunctionType
from typing import Any, Self

import cloudpickle
import numpy as np

from mpizo.errors import InputError
from mpizo.network.startup import threads_are_chosen
from mpizo.oracle.values import Objective, QueryError
from mpizo.programs.environment import clean_environment
from mpizo.workers import child

_GLANCE_SECONDS = 0.05
_PARTING_SECONDS = 1.0  # For the objective's exit handlers and buffered files.


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    random = False

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            self.random = True
        if isinstance(value, FunctionType | type):
            module = sys.modules.get(value.__module__ or "")
            if module and module.__name__ != "__main__" and not getattr(module, "__spec__", True):
                cloudpickle.register_pickle_by_value(module)  # No import would find it.
        return super().reducer_override(value)


class Processes:
    """A process for each worker, started when it is first needed and again after it has died."""

    def __init__(
        self, objectives: Sequence[Objective], timeout: float | None, threads: int, *, alone: bool
    ) -> None:
        """`threads` caps a worker's BLAS and OpenMP pools. `alone` says that this is no rank."""
        self._timeout, self._workers = timeout, dict[int, _Worker]()
        pickler = _Pickler(data := io.BytesIO())
        try:
            pickler.dump(list(objectives))
        except Exception as error:
            raise InputError(
                f"The objective cannot be sent to a worker process ({error}). Let it open files "
                "and connections itself, or give workers a thread pool's map and no timeout."
            ) from None
        self._random = pickler.random
        paths = [os.path.abspath(path) for path in sys.path]  # noqa: PTH100 (they need not be str)
        self._greeting = (paths, sys.argv, alone, data.getvalue())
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

    def notes(self, width: int) -> list[str]:
        if not self._random or width == 1:
            return []
        return [
            "The objective holds a random generator. Each worker has a copy of it, so they repeat "
            "one another's noise. Set seeds, and draw from the seed that the objective is given."
        ]

    def start(self, count: int) -> None:
        """Start the first workers, and refuse objectives that they cannot load."""
        self._workers = {number: _Worker(self._environment) for number in range(count)}
        for worker in self._workers.values():
            worker.greet(self._greeting, bool)

    def objective(self, i: int, number: int, abandoned: Callable[[], bool]) -> Objective:
        """Return agent `i`'s objective as it runs in this worker, which is then ready."""
        worker = self._workers.get(number)
        if worker is None or worker.process.poll() is not None:
            if worker is not None:
                worker.kill()
            worker = self._workers[number] = _Worker(self._environment)
            worker.greet(self._greeting, abandoned)
        return partial(worker.call, i, self._timeout, abandoned)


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

    def greet(self, greeting: object, abandoned: Callable[[], bool]) -> None:
        try:
            trouble = self._exchange(greeting, None, abandoned)
        except QueryError as error:
            trouble = "" if abandoned() else str(error)
        if trouble:
            raise InputError(f"A worker process could not load the objective: {trouble}")

    def call(
        self, i: int, timeout: float | None, abandoned: Callable[[], bool], *arguments: Any
    ) -> Any:
        returned, error = self._exchange((i, arguments), timeout, abandoned)
        if error is not None:
            raise error
        return returned

    def _exchange(self, message: object, limit: float | None, abandoned: Callable[[], bool]) -> Any:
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
        if not self._lifeline.closed:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.link.close()
        self._lifeline.close()
