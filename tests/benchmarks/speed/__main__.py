"""Measure speed and memory: python -m tests.benchmarks.speed [steps] [start] [scale]

Every figure is a ratio of two measurements of this run, or a size. Use an idle machine. The exit
status is 1 if a target is missed.
"""

import json
import statistics
import sys
import time

from tests.mpi import launch

METHODS = ("Kernel", "Auto")


def output(ranks, *arguments):
    done = launch.run(ranks, *arguments, cwd=launch.ROOT, seconds=1800)
    if done.returncode:
        sys.exit(f"{done.args} failed:\n{done.stderr}")
    return done.stdout


def single(ranks=None, repeats=1, **options):
    """Return the least seconds of some runs, and the largest process's memory."""
    arguments = ("-m", "tests.benchmarks.speed.single", json.dumps(options))
    lines = [line for _ in range(repeats) for line in output(ranks, *arguments).splitlines()]
    seen = [json.loads(line) for line in lines]
    return min(one["seconds"] for one in seen), max(one["MB"] for one in seen)


def steps():
    for ranks, dim, count in (2, 10, 5000), (2, 100, 1000), (16, 10, 2500):
        took = json.loads(output(ranks, "-m", "tests.benchmarks.speed.steps", dim, count))
        case = f"{ranks} ranks, d = {dim}"
        print(f"{case}, microseconds a step:", ", ".join(f"{k} {v:.0f}" for k, v in took.items()))
        yield f"{case}: Kernel / bare loop", took["Kernel"] / took["bare"], 1.3
        yield f"{case}: Auto / Kernel", took["Auto"] / took["Kernel"], 2


def start():
    def seconds(ranks, *arguments):
        begun = time.perf_counter()
        output(ranks, *arguments)
        return time.perf_counter() - begun

    tiny = ("-m", "mpizo.run", "--dim", 2, "--budget", 60)
    imports = ("-c", "import numpy; from mpi4py import MPI")
    for method in METHODS:
        job = (*tiny, "--method", method.lower())
        ratios = [seconds(16, *job) / seconds(16, *imports) for _ in range(11)]
        yield f"{method}, 16 ranks: tiny job / imports alone", statistics.median(ratios), 1.5
    print(f"64 ranks: a tiny job takes {seconds(64, *tiny):.1f} s")


def scale():
    for method in METHODS:
        for form in "sum", "vecdot":
            case = {"method": method, "agents": 1, "dim": 100, "budget": 10**6, "form": form}
            each, together = (single(None, 3, **case, vectorized=v)[0] for v in (False, True))
            yield f"{method}, d = 100, {form}: vectorized / point by point", together / each, 0.2

        wide = single(2, method=method, dim=10_000, budget=300_000, vectorized=True)
        yield f"{method}, d = 10,000: MB a rank", wide[1], 300

        short, long = (single(2, 2, method=method, dim=10, budget=10**k) for k in (5, 6))
        yield f"{method}, ten times the budget: time", long[0] / short[0], 11
        yield f"{method}, ten times the budget: memory", long[1] / short[1], 1.05

        few, many = (
            single(None, 2, method=method, agents=10**k, dim=10, budget=660) for k in (3, 4)
        )
        yield f"{method}, 10,000 agents / 1,000: time", many[0] / few[0], 12
        yield f"{method}, 10,000 agents: MB", many[1], 1000


def main():
    parts = {part.__name__: part for part in (steps, start, scale)}
    chosen = sys.argv[1:] or list(parts)
    if not set(chosen) <= set(parts):
        sys.exit(__doc__)
    missed = False
    for name in chosen:
        for what, figure, most in parts[name]():
            missed |= figure > most
            verdict = "MISSED" if figure > most else "met"
            print(f"{what:<54}{figure:8.2f}   at most {most:<6}{verdict}", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    main()
