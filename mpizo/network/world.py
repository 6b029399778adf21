"""The processes of a run, for the work outside the steps: set-up, checkpoints and the result."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpizo.errors import InputError
from mpizo.network.base import Gossip, Network
from mpizo.network.layout import Layout
from mpizo.network.local import LocalNetwork

T = TypeVar("T")


class AgreedError(InputError):
    """Raised on every process at once, so that none is left waiting."""


def flush_output() -> None:
    """Give the launcher time to read this rank's last words, which an abort could overtake."""
    sys.stderr.flush()
    sys.stdout.flush()
    time.sleep(0.3)


class World:
    """One process that holds all the agents. `MpiWorld` spreads them over ranks.

    Every process must call each method, in the same order.

    Attributes:
        on_host: the processes that share this one's cores.
    """

    def __init__(self, agents: int) -> None:
        self.agents = agents
        self.local = range(agents)
        self.rank = 0
        self.processes = self.on_host = 1

    def exchange(self, value: T) -> list[T]:
        """Return every process's value, in rank order."""
        return [value]

    def gather(self, value: T) -> list[T]:
        """Return every process's value on rank 0, and an empty list elsewhere."""
        return [value]

    def share(self, value: T) -> T:
        """Return rank 0's value."""
        return value

    def deal(self, portion: Callable[[range], T]) -> T:
        """Return `portion(this process's agents)`, as computed on rank 0."""
        return portion(self.local)

    def together(self, work: Callable[[], T]) -> T:
        """Return `work()`. If it refuses its input on any process, all raise."""
        return work()

    def on_leader(self, work: Callable[[], T]) -> T | None:
        """Return `work()` on rank 0 and None elsewhere. If it refuses its input, all raise."""
        return self.together(lambda: work() if self.rank == 0 else None)

    def require_threads(self) -> None:
        """Refuse to go on if only the main thread may talk to the other processes."""

    @contextmanager
    def guard(self, last_words: Callable[[int, str], None] | None = None) -> Iterator[None]:
        """End the whole job if this process alone fails, after `last_words(status, message)`.

        A single process has nobody to leave waiting, so its exceptions pass through.
        """
        yield

    @contextmanager
    def fair_threads(self) -> Iterator[None]:
        """Cap the loaded BLAS and OpenMP pools at this process's share of the cores."""
        yield

    @contextmanager
    def connect(self, layout: Layout | None, gossip: Gossip, dim: int) -> Iterator[Network]:
        """Yield this process's links. Only rank 0 has the layout."""
        assert layout is not None
        yield LocalNetwork(layout, gossip)
