"""Time a step on a ring, in turns: mpiexec -n N python -m tests.benchmarks.speed.steps DIM STEPS

Rank 0 prints each contender's microseconds a step in each turn, as JSON. mpizo's times include its
set-up and its final result.
"""

import json
import sys
import time
from importlib.util import find_spec

import numpy as np
from mpi4py import MPI

import mpizo

TURNS = 7
comm = MPI.COMM_WORLD
dim, steps = map(int, sys.argv[1:3])
centre = np.full(dim, comm.rank / comm.size)
neighbours = sorted({(comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size})
weight = 1 / (1 + len(neighbours))


def f(x):
    offset = x - centre
    return offset @ offset


def bare_loop():
    """Algorithms 1 and 2 with no checks, buffers that are reused and a persistent request."""
    blocks, points = np.zeros((1 + len(neighbours), dim)), np.empty((2 * dim, dim))
    plus, minus = points.ravel()[:: 2 * dim + 1], points.ravel()[dim :: 2 * dim + 1]
    ring = comm.Create_dist_graph_adjacent(neighbours, neighbours, reorder=False)
    exchange = ring.Neighbor_allgather_init(blocks[0], blocks[1:])
    x, row, u = np.zeros(dim), np.full(len(blocks), weight), blocks[0]
    for t, r in enumerate(np.random.default_rng(0).uniform(-1, 1, steps).tolist(), 1):
        h = t**-0.25
        points[:] = x
        plus += h * r
        minus -= h * r
        y = np.fromiter(map(f, points), float, 2 * dim)
        np.minimum(np.maximum(x - (y[::2] - y[1::2]) * (1.5 * r / h / t), -5), 5, out=u)
        exchange.Start()
        exchange.Wait()
        x = row @ blocks
    exchange.Free()
    ring.Free()
    return steps


def disropt():
    from disropt.agents import Agent
    from disropt.algorithms import Consensus

    weights = [weight * (j in neighbours or j == comm.rank) for j in range(comm.size)]
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights)
    consensus, few, axes = Consensus(agent, np.zeros(dim)), max(1, steps // 20), np.eye(dim)
    for t, r in enumerate(np.random.default_rng(0).uniform(-1, 1, few).tolist(), 1):
        x, h = consensus.x, t**-0.25
        differences = np.array([f(x + e) - f(x - e) for e in h * r * axes])
        consensus.x = np.clip(x - differences * (1.5 * r / h / t), -5, 5)
        consensus.iterate_run()
    return few


def kernel(**limits):
    options = {"budget": 2 * dim * steps, "method": mpizo.Kernel(2), "graph": "ring", "seed": 0}
    return mpizo.minimize(f, np.zeros(dim), **options, **limits).nit


contenders = {
    "bare": bare_loop,
    "Kernel": lambda: kernel(domain=mpizo.Box(-5, 5)),
    "with bounds": lambda: kernel(bounds=(-5, 5)),
}
if find_spec("disropt"):
    contenders["DISROPT"] = disropt
times = {name: [] for name in contenders}
for _ in range(TURNS):
    for name, run in contenders.items():
        comm.Barrier()
        start = time.perf_counter()
        made = run()
        times[name].append(comm.allreduce(time.perf_counter() - start, MPI.MAX) / made * 1e6)
if comm.rank == 0:
    print(json.dumps(times))
