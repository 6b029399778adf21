"""Call a program from libEnsemble: python -m tests.benchmarks.speed.ensemble CALLS DIM PROGRAM ...

It gets the easiest task: one local worker, points that are all drawn beforehand, and a plain
subprocess in place of its Executor, which polls.
"""

import subprocess
import sys

import numpy as np
from libensemble.alloc_funcs.give_pregenerated_work import give_pregenerated_sim_work
from libensemble.libE import libE


def simulate(given):
    words = [*sys.argv[3:], *map(repr, given["x"][0].tolist())]
    printed = subprocess.run(words, capture_output=True, check=True).stdout
    return np.array([(float(printed.split()[-1]),)], [("f", float)])


if __name__ == "__main__":
    calls, dim = map(int, sys.argv[1:3])
    points = np.zeros(calls, [("x", float, dim), ("sim_id", int), ("sim_started", bool)])
    points["x"], points["sim_id"] = np.random.default_rng(0).random((calls, dim)), range(calls)
    history, *_ = libE(
        {"sim_f": simulate, "in": ["x"], "out": [("f", float)]},
        {},
        {"sim_max": calls},
        alloc_specs={"alloc_f": give_pregenerated_sim_work},
        libE_specs={"comms": "local", "nworkers": 1},
        H0=points,
    )
    sys.exit(not (history["f"] == points["x"][:, -1]).all())
