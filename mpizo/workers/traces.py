"""What a worker's first calls reveal: the files that they write, and the generators that they use.

A worker loads this file by its path, so it imports nothing of mpizo.
"""

import gc
import hashlib
import os
import pickle
import random
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_TRACED_CALLS = 16  # An objective shows its habits early, and later calls should cost nothing.
_CLOCK_SLACK = 0.02  # A file's time comes from a coarse clock, in seconds.
_STARTS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.fork")


class Traces:
    """Follows the calls of one worker.

    Attributes:
        files: those that the last call wrote, each with whether it may have read them back.
        streams: the first states of the random generators that it was the first to draw from.
    """

    def __init__(self) -> None:
        self._left, self._events = _TRACED_CALLS, list[tuple[str, tuple[Any, ...]]]()
        self._listening = False
        self.files: dict[str, bool] = {}
        self.streams: list[bytes] = []
        kinds = random.Random, getattr(sys.modules.get("numpy.random"), "BitGenerator", ())
        found = (one for one in gc.get_objects() if issubclass(type(one), kinds))
        self._unused = [(one, _state(one)) for one in found if type(one) is not random.SystemRandom]
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self._listening and (event in ("open", "os.rename") or event in _STARTS):
            self._events.append((event, (os.getcwd(), *arguments)))  # noqa: PTH109

    @contextmanager
    def call(self) -> Iterator[None]:
        self.files, self.streams, self._events = {}, [], []
        self._left, start = self._left - 1, time.time() - _CLOCK_SLACK
        self._listening = self._left >= 0
        try:
            yield
        finally:
            if self._listening:
                self._listening = False
                self._note_files(start)
                self._reseed()

    def _note_files(self, start: float) -> None:
        written, read, spawned = set(), set(), False
        for event, (folder, *arguments) in self._events:
            spawned |= event in _STARTS
            path = None if event in _STARTS else arguments[event == "os.rename"]
            if isinstance(path, str | bytes | os.PathLike):
                path = os.path.realpath(os.path.join(folder, os.fsdecode(path)))  # noqa: PTH118
                flags = os.O_WRONLY if event == "os.rename" else arguments[2]
                if not flags & os.O_WRONLY:
                    read.add(path)
                if flags & (os.O_WRONLY | os.O_RDWR) and not flags & os.O_APPEND:
                    written.add(path)
        for path in written | read:
            try:
                found = os.stat(path)  # noqa: PTH116
                fresh = stat.S_ISREG(found.st_mode) and found.st_mtime >= start
            except (OSError, ValueError):
                fresh = path in written
            if fresh and "__pycache__" not in path and not path.startswith(("/proc/", "/sys/")):
                self.files[path] = spawned or path in read

    def _reseed(self) -> None:
        """Give each generator that the call drew from a stream of this worker's own.

        Not before: one that only builds a table on first use must build the same in all workers.
        """
        unused = []
        for generator, state in self._unused:
            if _state(generator) == state:
                unused.append((generator, state))
                continue
            self.streams.append(state)
            if isinstance(generator, random.Random):
                generator.seed()
            else:
                generator.state = type(generator)().state
        self._unused = unused


def _state(generator: Any) -> bytes:
    state = generator.getstate() if isinstance(generator, random.Random) else generator.state
    return hashlib.sha256(pickle.dumps(state)).digest()
