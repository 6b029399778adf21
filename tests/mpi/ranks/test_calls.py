"""Which MPI calls a run makes, as counted on the communicators themselves."""

from collections import Counter

import numpy as np
import pytest
from mpi4py import MPI
from threadpoolctl import threadpool_info, threadpool_limits

import mpizo
from tests.runs import PAPER, assert_same, bowl, cost, every_method

pytestmark = pytest.mark.mpi(min_size=2)

NEIGHBOURHOOD = {"Neighbor_allgather_init", "Ineighbor_allgather", "Ineighbor_alltoallv"}


@pytest.fixture
def calls(monkeypatch):
    """Count the methods called on COMM_WORLD and on the graph communicators made from it."""
    counts = Counter()

    class Counting:
        def __getattribute__(self, name):
            value = super().__getattribute__(name)
            if callable(value) and not name.startswith("_"):
                counts[name] += 1
            return value

    class Graph(Counting, MPI.Distgraphcomm):
        def Neighbor_allgather_init(self, *buffers):
            if counts["without persistence"]:
                raise NotImplementedError
            return super().Neighbor_allgather_init(*buffers)

    class World(Counting, MPI.Intracomm):
        def Create_dist_graph_adjacent(self, sources, destinations, reorder):
            size, rank = world.size, world.rank
            assert sources == destinations == sorted({(rank - 1) % size, (rank + 1) % size})
            return Graph(super().Create_dist_graph_adjacent(sources, destinations, reorder=reorder))

    world = MPI.COMM_WORLD
    monkeypatch.setattr(MPI, "COMM_WORLD", World(world))
    return counts


def run(rank, method=PAPER["kernel"], steps=10, **options):
    budget = steps * cost(method, 2)
    options |= {"budget": budget, "method": method, "graph": "ring", "seed": 0, "gap": bowl(0)}
    return mpizo.minimize(bowl(np.cos(rank)), [0, 0], **options)


@every_method
def test_world_wide_calls_do_not_grow_and_steps_talk_to_neighbours_only(comm, calls, method):
    def count(steps, watched):
        calls.clear()
        calls["without persistence"], seen = 1, []  # A persistent request makes no calls to count.
        callback = (lambda x: seen.append(calls.copy())) if watched else None
        run(comm.rank, method, steps, callback=callback, max_time=1000)
        if watched:
            assert {"Ineighbor_allgather"} <= set(seen[-1] - seen[0]) <= NEIGHBOURHOOD
        return {name: n for name, n in calls.items() if name not in NEIGHBOURHOOD}

    few = count(2, watched=False)
    assert few["Create_dist_graph_adjacent"] == few["Free"] == 1
    assert count(400 if comm.size == 2 else 30, watched=False) == few
    assert count(6, watched=True) == few


def test_without_persistent_collectives_the_run_is_the_same(comm, calls):
    usual = run(comm.rank, rounds=2)
    if MPI.get_vendor()[1] >= ((5,) if MPI.get_vendor()[0] == "Open MPI" else (4,)):
        assert not calls["Ineighbor_allgather"]
    calls.clear()
    calls["without persistence"] = 1
    assert_same(run(comm.rank, rounds=2), usual)
    assert calls["Ineighbor_allgather"] > 20  # Two rounds a step, and the agents confer.


@pytest.mark.parametrize("chosen", [False, True])
def test_blas_pools_are_capped_for_the_run_unless_the_user_chose(comm, monkeypatch, chosen):
    from mpizo.network import mpi_world, startup

    def widest():
        return max(pool["num_threads"] for pool in threadpool_info())

    if not threadpool_info():
        pytest.skip("this NumPy has no thread pool that can be controlled")
    monkeypatch.setattr(mpi_world, "cores", lambda: set(range(2 * comm.size)))
    for name in startup._THREAD_SETTINGS:
        monkeypatch.delenv(name, raising=False)
    if chosen:
        monkeypatch.setenv("OMP_NUM_THREADS", "3")
    during = []
    with threadpool_limits(3):
        run(comm.rank, steps=1, callback=lambda x: during.append(widest()))
        assert (during, widest()) == ([3 if chosen else 2], 3)
