"""The ponds example against COBYLA, with SWMM in this process: python -m tests.benchmarks.ponds"""

import csv
import os
import re
import tempfile
import tomllib
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from scipy import optimize

import mpizo

from .outside.table import render

EXAMPLE = Path(__file__).parents[2] / "docs/examples/ponds"
JOB = tomllib.loads((EXAMPLE / "job.toml").read_text())
STORMS = list(csv.DictReader((EXAMPLE / "storms.csv").read_text().splitlines()))
START, LOWER, UPPER = np.array([list(v.values()) for v in JOB["variables"].values()], float).T
RADII = (0.1, 0.3, 0.5)  # COBYLA's first, as a share of the start. It gets the best of them.
SEEDS = 10


@contextmanager
def _quietly():
    kept = os.dup(1)
    with Path(os.devnull).open("w") as null:
        os.dup2(null.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


@cache
def excess(x, storm):
    """By how much the peak flow and the flooding exceed what the storm allows."""
    from swmm.toolkit.solver import swmm_run

    row, values = STORMS[storm], dict(zip(JOB["variables"], x, strict=True))
    with tempfile.TemporaryDirectory() as folder, _quietly():
        files = [Path(folder, f"ponds.{ending}") for ending in ("inp", "rpt", "out")]
        files[0].write_text((EXAMPLE / "ponds.inp.in").read_text().format(**row, **values))
        swmm_run(*map(str, files))
        report = files[1].read_text()
    peak, flood = (float(re.findall(p, report, re.MULTILINE)[-1]) for p in JOB["outputs"].values())
    return peak - float(row["allowed_peak"]), 1000 * flood - float(row["allowed_flood"])


def cost(x):
    return float(np.dot([0.6, 0.8, 1.2], np.power(x[:3], 0.8)))


def excesses(x):
    return np.ravel([excess(tuple(map(float, x)), storm) for storm in range(len(STORMS))])


def cobyla(radius):
    """Return the cheapest feasible point that it queried, and its calls for each storm."""
    seen = {}

    def limits(z):
        x = np.clip(z * START, LOWER, UPPER)
        return -seen.setdefault(tuple(x), excesses(x)) / 100

    optimize.minimize(
        lambda z: cost(np.clip(z * START, LOWER, UPPER)) / cost(START),
        np.ones(len(START)),
        method="COBYLA",
        bounds=optimize.Bounds(LOWER / START, UPPER / START),
        constraints={"type": "ineq", "fun": limits},
        options={"rhobeg": radius, "tol": 1e-3},
    )
    return min((x for x, over in seen.items() if over.max() <= 0), key=cost), len(seen)


def auto(seed, budget=JOB["budget"]):
    def objective(storm):
        return lambda x: dict(
            zip(
                ("cost", "peak", "flood"), (cost(x), *excess(tuple(x.tolist()), storm)), strict=True
            )
        )

    options = {"bounds": optimize.Bounds(LOWER, UPPER), "constraints": ["peak <= 0", "flood <= 0"]}
    objectives = map(objective, range(len(STORMS)))
    result = mpizo.simulate(objectives, START, budget=budget, seed=seed, **options)
    return result.x, result.nfev


if __name__ == "__main__":
    runs = {f"COBYLA, radius {radius}": cobyla(radius) for radius in RADII}
    runs |= {f"Auto, seed {seed}": auto(seed) for seed in range(SEEDS)}
    rows = [
        {
            "solver": name,
            "cost": f"{cost(x):.1f}",
            "calls": calls,
            "feasible": excesses(x).max() <= 0,
        }
        for name, (x, calls) in runs.items()
    ]
    print(render(rows, markdown=False))
