"""One run in a fresh process: python -m tests.benchmarks.speed.single OPTIONS_AS_JSON

Each process prints the seconds of its run and its peak memory in MB, as a line of JSON. With no
"agents" among the options it is a rank of `minimize`.
"""

import json
import resource
import sys
import time

import numpy as np

import mpizo

options = json.loads(sys.argv[1])
dim, agents = options.pop("dim"), options.pop("agents", None)
method = {"Kernel": mpizo.Kernel(2), "Auto": mpizo.Auto()}[options.pop("method")]
form = options.pop("form", "vecdot")
centres = np.random.default_rng(0).uniform(-1, 1, (agents or 1, dim))


def objective(centre):
    def quadratic(x):
        offsets = x - centre
        return np.vecdot(offsets, offsets)

    def as_usually_written(x):
        return np.sum((x - centre) ** 2, axis=-1)

    return {"vecdot": quadratic, "sum": as_usually_written}[form]


options |= {"method": method, "bounds": (-5, 5), "seed": 0, "noise": mpizo.Noise("gaussian", 0.1)}
mpizo.simulate([objective(0)] * 2, [1], budget=40, method=method)  # Imports are not the run.
start = time.perf_counter()
if agents:
    result = mpizo.simulate([objective(centre) for centre in centres], np.zeros(dim), **options)
else:
    result = mpizo.minimize(objective(centres[0]), np.zeros(dim), **options)
seconds = time.perf_counter() - start
if not result.success:
    sys.exit(result.message)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
sys.stdout.write(json.dumps({"seconds": seconds, "MB": peak}) + "\n")
