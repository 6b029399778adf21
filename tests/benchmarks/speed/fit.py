"""A fit of 20 parameters in a fresh process: python -m tests.benchmarks.speed.fit RESIDUALS NOISE

It prints the milliseconds that a query costs beyond the objective's own, and the peak memory in MB.
"""

import json
import resource
import sys
import time

import numpy as np

import mpizo

rows, noise = int(sys.argv[1]), float(sys.argv[2])
t, rng, spent = np.linspace(0, 10, rows), np.random.default_rng(0), []


def peaks(x):
    return sum(x[k] * np.exp(-x[k + 10] * (t - k - 0.5) ** 2) for k in range(10))


measured = peaks(rng.uniform(2, 6, 20)) + 0.01 * rng.standard_normal(rows)


def residuals(x):
    start = time.perf_counter()
    values = peaks(x) - measured + noise * rng.standard_normal(rows)
    spent.append(time.perf_counter() - start)
    return values


start = time.perf_counter()
result = mpizo.simulate([residuals], np.full(20, 3.0), budget=420, residuals=True, seed=0)
own = time.perf_counter() - start - sum(spent)
if not result.success or result.fun > 2e-4 * rows:
    sys.exit(f"{result.fun}: {result.message}")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps({"ms": 1e3 * own / result.nfev, "MB": peak}))
