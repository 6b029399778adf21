"""The ngspice example against pycma, with as many calls of ngspice.

    python -m tests.benchmarks.ngspice [--seeds 10] [--only pycma]

pycma gets what the job file gives mpizo: logarithms, the bounds and, within a generation, common
seeds. One of its values is the mean over the corners. Its answers are stored between runs.
"""

import argparse
import hashlib
import json
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from mpizo.programs.command import Command
from mpizo.programs.output import Reader
from mpizo.programs.program import Program
from mpizo.programs.template import Template

from .. import store
from .circuit import EXAMPLE, corners, mean_cost

JOB = tomllib.loads((EXAMPLE / "job.toml").read_text())
START, LOWER, UPPER = (
    np.array([row[key] for row in JOB["variables"].values()]) for key in ("start", "lower", "upper")
)
# In natural logarithms. Of 0.3, 0.6, 1 and 2.3, a quarter of the range, it gave the best median.
PYCMA_SIGMA = 0.3


def by_mpizo(seed, folder):
    flags = ["--seed", str(seed), "--out", str(folder), "--quiet"]
    command = [sys.executable, "-m", "mpizo.run", str(EXAMPLE / "job.toml"), *flags]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return json.loads((folder / "result.json").read_text())["x"]


def by_pycma(seed, folder):
    files = b"".join((EXAMPLE / JOB[key]).read_bytes() for key in ("template", "scenarios"))
    problem = [hashlib.sha256(files).hexdigest(), JOB["variables"], JOB["budget"]]
    key = f"ngspice {problem} pycma {version('cma')} {PYCMA_SIGMA} {seed}"
    return store.ensure(key, lambda: _search(seed, folder))


def _search(seed, folder):
    import cma

    program = Program(
        JOB["command"],
        EXAMPLE,
        len(START),
        list(JOB["variables"]),
        templates=[Template.read(EXAMPLE / JOB["template"])],
        reader=Reader(pattern=JOB["pattern"]),
    )
    bounds = [np.log(LOWER / START).tolist(), np.log(UPPER / START).tolist()]
    options = {"seed": seed + 1, "verbose": -9, "bounds": bounds}  # Its seed 0 is the clock.
    search, rng = (
        cma.CMAEvolutionStrategy(0 * START, PYCMA_SIGMA, options),
        np.random.default_rng(seed),
    )
    with ExitStack() as stack:
        calls = [
            stack.enter_context(Command(program, i, folder / str(i), corner))
            for i, corner in enumerate(corners())
        ]
        for _ in range(JOB["budget"] // search.popsize):
            points, seeds = search.ask(), rng.integers(1, 2**31, len(calls)).tolist()
            pairs = list(zip(calls, seeds, strict=True))
            search.tell(
                points, [np.mean([f(START * np.exp(z), s) for f, s in pairs]) for z in points]
            )
    return (START * np.exp(search.result.xfavorite)).tolist()


def main():
    solvers = {"mpizo": by_mpizo, "pycma": by_pycma}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", choices=solvers)
    arguments = parser.parse_args()
    least = minimize(lambda z: mean_cost(START * np.exp(z)), 0 * START).fun
    print(
        f"The cost is {mean_cost(START):.4g} at the start, and {least:.4g} where BFGS ends on the"
    )
    print(f"circuit's equations. Each solver calls ngspice {JOB['budget']} times a corner.\n")
    print("| solver | median cost | best | worst |\n| --- | --- | --- | --- |")
    for name in [arguments.only] if arguments.only else solvers:
        with tempfile.TemporaryDirectory() as top:
            answers = [solvers[name](k, Path(top, str(k))) for k in range(arguments.seeds)]
        costs = list(map(mean_cost, answers))
        print(f"| {name} | {np.median(costs):.4g} | {min(costs):.4g} | {max(costs):.4g} |")


if __name__ == "__main__":
    main()
