"""Time a step on a ring, in turns: mpiexec -n N python -m tests.benchmarks.speed.steps DIM STEPS

Rank 0 prints each contender's median microseconds a step, as JSON. mpizo's times include its
set-up and its final result.
"""

import json
import sys
import time
from importlib.util import find_spec

import numpy as np
from mpi4py import MPI

import mpizo

TURNS = 5
comm = MPI.COMM_WORLD
dim, steps = map(int, sys.argv[1:3])
rng = np.random.default_rng(comm.rank)
centre = rng.uniform(-1, 1, dim)
neighbours = sorted({(comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size})
weight = 1 / (1 + len(neighbours))


def f(x):
    offset = x - centre
    return offset @ offset + 0.1 * rng.standard_normal()


def calls_alone():
    points = np.zeros((2 * dim, dim))
    for _ in range(steps):
        for point in points:
            f(point)
    return steps


def kernel_step(x, t, axes=np.eye(dim)):  # noqa: B008
    """Algorithm 2 and the projected step, with no checks."""
    r, h = rng.uniform(-1, 1), t**-0.25
    offsets = h * r * axes
    differences = np.array([f(a) - f(b) for a, b in zip(x + offsets, x - offsets, strict=True)])
    return np.clip(x - differences * (3 * r / (2 * h) / t), -5, 5)


def bare_loop():
    ring = comm.Create_dist_graph_adjacent(neighbours, neighbours, reorder=False)
    x, inbox = np.zeros(dim), np.empty((len(neighbours), dim))
    for t in range(1, steps + 1):
        u = kernel_step(x, t)
        ring.Neighbor_allgather(u, inbox)
        x = weight * (u + inbox.sum(axis=0))
    ring.Free()
    return steps


def disropt():
    from disropt.agents import Agent
    from disropt.algorithms import Consensus

    weights = [weight * (j in neighbours or j == comm.rank) for j in range(comm.size)]
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights)
    consensus, few = Consensus(agent, np.zeros(dim)), max(1, steps // 20)
    for t in range(1, few + 1):
        consensus.x = kernel_step(consensus.x, t)
        consensus.iterate_run()
    return few


def ours(method):
    options = {"budget": 2 * dim * steps, "bounds": (-5, 5), "graph": "ring", "seed": 0}
    return mpizo.minimize(f, np.zeros(dim), method=method, **options).nit


contenders = {
    "calls": calls_alone,
    "bare": bare_loop,
    "Kernel": lambda: ours(mpizo.Kernel(2)),
    "Auto": lambda: ours(mpizo.Auto()),
}
if find_spec("disropt"):
    contenders["DISROPT"] = disropt
times = {name: [] for name in contenders}
for _ in range(TURNS):
    for name, run in contenders.items():
        comm.Barrier()
        start = time.perf_counter()
        made = run()
        comm.Barrier()
        times[name].append((time.perf_counter() - start) / made * 1e6)
if comm.rank == 0:
    print(json.dumps({name: float(np.median(seen)) for name, seen in times.items()}))
