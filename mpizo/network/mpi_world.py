"""The world-wide MPI calls. None of them is made in a step."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

from mpizo.errors import InputError
from mpizo.network.base import Gossip, Network
from mpizo.network.layout import Layout, Row
from mpizo.network.mpi import MpiNetwork
from mpizo.network.startup import cores, threads_are_chosen
from mpizo.network.waiting import Waiter
from mpizo.network.world import AgreedError, World, flush_output

T = TypeVar("T")


class MpiWorld(World):
    """Two or more ranks, one agent each."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__(comm.size)
        self._comm = comm
        self.rank, self.processes = comm.rank, comm.size
        self.local = range(self.rank, self.rank + 1)
        self._waiter = Waiter(self.rank)
        self._guarded = False
        host = MPI.Get_processor_name()
        here = [theirs for where, theirs in self.exchange((host, cores())) if where == host]
        self._cores_each = len(set().union(*here)) // len(here)
        self._alone_on_host = len(here) == 1
        self._waiter.crowded = self._cores_each == 0

    def _assemble(self) -> None:
        """Wait gently for all ranks, since the blocking call that follows would spin."""
        self._waiter.wait(self._comm.Ibarrier().Test, "the other ranks", idle=True)

    def exchange(self, value: T) -> list[T]:
        self._assemble()
        return self._comm.allgather(value)

    def gather(self, value: T) -> list[T]:
        self._assemble()
        return self._comm.gather(value) or []

    def share(self, value: T) -> T:
        self._assemble()
        shared: T = self._comm.bcast(value)
        return shared

    def deal(self, portion: Callable[[range], T]) -> T:
        hands = [portion(range(i, i + 1)) for i in range(self.agents)] if self.rank == 0 else None
        self._assemble()
        hand: T = self._comm.scatter(hands)
        return hand

    def together(self, work: Callable[[], T]) -> T:
        try:
            value = work()
        except InputError as error:
            refusals = self.exchange(str(error) or "The input was refused.")
        else:
            refusals = self.exchange("")
            if not any(refusals):
                return value
        rank, message = next((i, text) for i, text in enumerate(refusals) if text)
        raise AgreedError(message if rank == 0 else f"On rank {rank}: {message}")

    @contextmanager
    def guard(self, last_words: Callable[[int, str], None] | None = None) -> Iterator[None]:
        outermost = not self._guarded
        self._guarded = True
        try:
            yield
        except AgreedError:
            raise
        except BaseException as error:
            if not outermost:
                raise
            status = 2 if isinstance(error, InputError) else 1
            try:
                import traceback

                detail = f"{error}\n" if status == 2 else "\n" + traceback.format_exc()
                sys.stderr.write(f"mpizo: rank {self.rank} failed: {detail}")
                sys.stderr.flush()
                if last_words is not None:
                    last_words(status, f"Rank {self.rank} failed: {error!r}")
                flush_output()
            finally:
                MPI.COMM_WORLD.Abort(status)
        finally:
            self._guarded = not outermost

    @contextmanager
    def fair_threads(self) -> Iterator[None]:
        if self._alone_on_host or threads_are_chosen():
            yield
            return
        from threadpoolctl import ThreadpoolController

        # Through the libraries and not the environment, which external programs would inherit.
        share, pools = max(1, self._cores_each), ThreadpoolController()
        wide = [pool["filepath"] for pool in pools.info() if pool["num_threads"] > share]
        with pools.select(filepath=wide).limit(limits=share):
            yield

    @contextmanager
    def connect(self, layout: Layout | None, gossip: Gossip, dim: int) -> Iterator[Network]:
        def row(agents: range) -> Row:
            assert layout is not None
            return layout.row(agents.start)

        network = MpiNetwork(self._comm, self.deal(row), gossip, dim, self._waiter)
        try:
            yield network
        except AgreedError:
            network.close()
            raise
        # Not after other exceptions: freeing is collective, and the other ranks are still stepping.
        network.close()
