"""Turn a run inside out: it waits in a thread of its own while its caller makes the queries.

The two take turns, so MPI is never called from both at once.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from queue import SimpleQueue

from mpizo.basics.files import holding
from mpizo.engine.session import Session
from mpizo.engine.settings import Settings, folder_of
from mpizo.engine.stopping import Reason, Stop
from mpizo.errors import InputError
from mpizo.network.world import World
from mpizo.oracle.executors import Executor
from mpizo.oracle.replies import Query, Reply
from mpizo.result import Result


class _Dropped(BaseException):
    """Unwinds a run that nobody will answer any more."""


class Handover(Executor):
    """One agent's run, paused at a batch of queries."""

    width = 2**20

    def __init__(self, settings: Settings, world: World) -> None:
        self._news: SimpleQueue[list[Query] | Result | BaseException] = SimpleQueue()
        self._replies: SimpleQueue[list[Reply] | None] = SimpleQueue()
        self._state: list[Query] | Result | BaseException | None = None
        self._stop, self._alone = Stop(), world.processes == 1
        self._thread = threading.Thread(
            target=self._work, args=(settings, world), name="mpizo-optimizer", daemon=True
        )
        self._thread.start()

    def wait(self) -> list[Query] | Result:
        """Return the queries that the run waits for, or its result. Raise what ended it."""
        if self._state is None:
            self._state = self._news.get()
        if isinstance(self._state, BaseException):
            raise self._state
        return self._state

    def answer(self, replies: list[Reply]) -> None:
        """Let the run go on to its next queries."""
        self._state = None
        self._replies.put(replies)
        self.wait()

    def stop(self) -> None:
        """End the run on all ranks, as of its last whole step."""
        while isinstance(self.wait(), list):
            self._stop.request(Reason.CLOSE)
            self.answer([])

    def drop(self) -> None:
        """Let go of the folder and the thread, with no word to other ranks and no result."""
        # A run that is not paused may be waiting for a rank, perhaps for ever.
        ends = self._thread.is_alive() and (self._alone or self._state is not None)
        self._replies.put(None)
        if not isinstance(self._state, Result):
            self._state = InputError("A newer Optimizer has taken over this one's folder; use it.")
        if ends and threading.current_thread() is not self._thread:
            self._thread.join()

    def run(
        self, tasks: Sequence[Sequence[Query]], abandoned: Callable[[], bool]
    ) -> Iterator[tuple[Sequence[Query], list[Reply]]]:
        if abandoned():
            return
        self._news.put([query for (query,) in tasks])
        if (replies := self._replies.get()) is None:
            raise _Dropped
        for task, reply in zip(tasks, replies, strict=False):
            yield task, [reply]

    def _work(self, settings: Settings, world: World) -> None:
        result = None
        try:
            with world.guard(), suppress(_Dropped), ExitStack() as stack:
                folder = folder_of(settings)
                world.on_leader(lambda: folder and stack.enter_context(holding(folder)))
                result = Session(settings, world).run([], self._stop, self).result
        except BaseException as error:
            self._news.put(error)
        if result is not None:  # Only now, so that a finished run has let go of everything.
            self._news.put(result)
