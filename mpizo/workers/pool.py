"""Hand tasks to workers, and take their replies in the order of finishing."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Self, TypeAlias

from mpizo.oracle.executors import Executor, perform
from mpizo.oracle.replies import Query, Reply
from mpizo.oracle.values import Objective

Task: TypeAlias = Sequence[Query]


class Pool(Executor):
    """Threads that each wait for one program or process.

    Args:
        objective: returns what to call, for an agent, a worker, and a function that tells when to
            give up.
        shares: the most tasks of each agent that run at once.
    """

    def __init__(
        self,
        objective: Callable[[int, int, Callable[[], bool]], Objective],
        shares: list[int],
        width: int,
        vectorized: bool,
    ) -> None:
        self._objective, self._shares, self._vectorized = objective, shares, vectorized
        self.width, self._closed = width, False
        self._threads = ThreadPoolExecutor(width, thread_name_prefix="mpizo-worker")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._closed = True
        self._threads.shutdown()

    def run(
        self, tasks: Sequence[Task], abandoned: Callable[[], bool]
    ) -> Iterator[tuple[Task, list[Reply]]]:
        def over() -> bool:
            return self._closed or abandoned()

        def work(task: Task, worker: int) -> list[Reply]:
            f = self._objective(task[0].i, worker, over)
            return perform(f, task, self._vectorized, worker, over)

        queues: dict[int, deque[Task]] = {}
        for task in tasks:
            queues.setdefault(task[0].i, deque()).append(task)
        # One turn for each task that an agent may have running. A task that ends gives it back.
        turns = deque(i for i, own in queues.items() for _ in range(min(self._shares[i], len(own))))
        idle = list(reversed(range(self.width)))
        running: dict[Future[list[Reply]], tuple[Task, int]] = {}
        ended: SimpleQueue[Future[list[Reply]]] = SimpleQueue()
        while True:
            while idle and turns and not over():
                if queue := queues[turns.popleft()]:
                    entry = queue.popleft(), idle.pop()
                    running[future := self._threads.submit(work, *entry)] = entry
                    future.add_done_callback(ended.put)
            if not running:
                return
            task, worker = running.pop(future := ended.get())
            idle.append(worker)
            turns.append(task[0].i)
            yield task, future.result()
