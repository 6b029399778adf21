"""Queries side by side: programs from threads, Python objectives in processes or a user's map."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mpizo.errors import InputError
from mpizo.network.startup import cores
from mpizo.network.world import World
from mpizo.oracle.executors import Executor, Inline
from mpizo.oracle.scenarios import Deal
from mpizo.oracle.values import External, Objective
from mpizo.workers.mapped import Mapped
from mpizo.workers.pool import Pool
from mpizo.workers.process import Processes


@contextmanager
def start_workers(
    objectives: Sequence[Objective],
    workers: Any,
    timeout: float | None,
    vectorized: bool,
    world: World,
    deal: Deal | None = None,
) -> Iterator[tuple[Executor, Callable[[], list[str]]]]:
    """Yield what makes this process's calls, and what returns the notes on those so far.

    No worker outlives this.
    """
    if callable(workers):
        if timeout is not None:
            raise InputError("timeout cannot end a query in your own map. Give workers a number.")
        with Mapped(workers, objectives, vectorized) as mapped:
            yield mapped, list
        return
    if isinstance(workers, tuple):
        shares = list(workers[world.local.start : world.local.stop])
        width = sum(shares)
        if deal is not None:
            shares = [workers[agent] for agent, _ in deal.held(world.local)]
    else:
        width = max(1, len(cores()) // world.on_host) if workers == -1 else workers or 1
        shares = [width] * len(objectives)
    if all(isinstance(f, External) for f in objectives):  # Programs keep their own time limits.
        with Pool(lambda i, *_: objectives[i], shares, width, vectorized) as pool:
            yield pool if width > 1 else Inline(objectives, vectorized), list
    elif width == 1 and timeout is None:
        yield Inline(objectives, vectorized), list
    else:
        threads = max(1, len(cores()) // (world.on_host * width))
        with (
            Processes(objectives, timeout, threads, alone=world.processes == 1) as processes,
            Pool(processes.objective, shares, width, vectorized) as pool,
        ):
            # Now, since all ranks can still refuse together.
            processes.start(min(width, max(2, len(cores()))))
            yield pool, processes.notes
