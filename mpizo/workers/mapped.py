"""Queries through a user's function like `map`, such as that of a process pool."""

import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from mpizo.errors import InputError
from mpizo.oracle.executors import Executor, perform
from mpizo.oracle.replies import Reply
from mpizo.oracle.values import Objective
from mpizo.workers.pool import Task

_GLANCE_SECONDS = 0.05


class Mapped(Executor):
    """A map takes a whole batch, and may run it in other processes.

    So a stop is told by a file, for which each item looks before it makes its call.
    """

    width = 2**20

    def __init__(
        self,
        mapper: Callable[..., Iterable[Any]],
        objectives: Sequence[Objective],
        vectorized: bool,
    ) -> None:
        self._map, self._objectives, self._vectorized = mapper, objectives, vectorized
        self._abandoned: Callable[[], bool] = bool
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix="mpizo-", ignore_cleanup_errors=True)
        self._sign = Path(self._folder.name, "stop")
        self._watcher = threading.Thread(target=self._watch, name="mpizo-stop", daemon=True)
        self._watcher.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        self._watcher.join()
        self._folder.cleanup()

    def _watch(self) -> None:
        while not self._closed.wait(_GLANCE_SECONDS):
            if self._abandoned():
                with suppress(OSError):
                    self._sign.touch()

    def run(
        self, tasks: Sequence[Task], abandoned: Callable[[], bool]
    ) -> Iterator[tuple[Task, list[Reply]]]:
        self._abandoned = abandoned
        if abandoned():
            return
        items = [(self._objectives[task[0].i], task) for task in tasks]
        returned = self._map(partial(_apply, self._vectorized, self._sign), items)
        results = iter(returned if isinstance(returned, Iterable) else ())
        for task in tasks:
            result = next(results, None)
            if not (isinstance(result, tuple) and len(result) == 2 and result[0] == task[0][:3]):
                raise InputError(
                    "workers(function, items) must return function(item) for each item, in their "
                    "order, as map does."
                )
            if result[1] is not None:
                yield task, result[1]


def _apply(
    vectorized: bool, sign: Path, item: tuple[Objective, Task]
) -> tuple[object, list[Reply] | None]:
    f, task = item
    with suppress(OSError):  # The map may run on another host, or as another user.
        if sign.exists():
            return task[0][:3], None
    return task[0][:3], perform(f, task, vectorized)
