"""Notice what workers have in common that one process would not share with itself."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

_GLANCE_SECONDS = 0.05
_REPEATS = (
    "The objective draws from a random generator of its own, of which each worker has a copy. The "
    "copies were seeded anew so as not to repeat one another's noise, and so the run cannot be "
    "repeated. Set seeds, and draw from the seed that the objective is given."
)


class Sharing:
    """Takes in the workers' traces, and lets calls that would spoil each other take turns.

    Attributes:
        notes: for the user, by their cause.
    """

    def __init__(self) -> None:
        self.notes: dict[str, str] = {}
        self._users: dict[str | bytes, int] = {}
        self._reporters: set[int] = set()
        self._writes = self._clashes = False
        self._running, self._turn = 0, threading.Condition()

    @contextmanager
    def turn(self, abandoned: Callable[[], bool]) -> Iterator[None]:
        """Wait for other calls to end, if they use the same file or may yet be found to."""
        with self._turn:
            while self._running and self._in_turns() and not abandoned():
                self._turn.wait(_GLANCE_SECONDS)
            self._running += 1
        try:
            yield
        finally:
            with self._turn:
                self._running -= 1
                self._turn.notify_all()

    def _in_turns(self) -> bool:
        return self._clashes or (self._writes and len(self._reporters) < 2)

    def note(self, worker: int, files: Mapping[str, bool], streams: Sequence[bytes]) -> None:
        """Take in what a call left: see `Traces`."""
        with self._turn:
            self._reporters.add(worker)
            self._writes |= any(files.values())
            if any(self._users.setdefault(stream, worker) != worker for stream in streams):
                self.notes["noise"] = _REPEATS
            for path, read in files.items():
                if self._users.setdefault(path, worker) != worker and not self._clashes:
                    self._clashes = read
                    effect = (
                        "so they took turns, and workers saved no time"
                        if read
                        else "and if anything reads it back, they get each other's values"
                    )
                    self.notes["file"] = (
                        f"Queries in different workers write the same file, {path}, {effect}. Let "
                        "each call work in a folder of its own, such as a TemporaryDirectory."
                    )
