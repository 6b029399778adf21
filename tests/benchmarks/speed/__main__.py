"""Measure speed and memory: python -m tests.benchmarks.speed [PART ...]

The parts are steps, workers, calls, model, auto, fit, start and scale.

Every figure is a ratio of two measurements of this run, or a size. Use an idle machine. The exit
status is 1 if a target is missed.
"""

import functools
import json
import statistics
import sys
import tempfile
import time

from tests.benchmarks.speed import own_cost, programs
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
    for ranks, dim, count in (2, 10, 10_000), (2, 100, 2000), (16, 10, 1500):
        took = json.loads(output(ranks, "-m", "tests.benchmarks.speed.steps", dim, count))
        case = f"{ranks} ranks, d = {dim}"
        for name, turns in took.items():
            ratio = statistics.median(a / b for a, b in zip(turns, took["bare"], strict=True))
            print(f"{case}, {name}: {statistics.median(turns):.0f} us a step, {ratio:.2f} of bare")
            if name == "Kernel":
                yield f"{case}: Kernel / bare loop", ratio, 1.5


def workers():
    with tempfile.TemporaryDirectory() as folder:
        for method in METHODS:
            run = functools.partial(programs.sleepers, folder, method)
            (one, answer), (four, again) = (run(1120, [(0.1, n)] * 2) for n in (1, 4))
            if answer != again:
                sys.exit(f"{method} gave {answer} with one worker, and {again} with four.")
            print(f"{method}: {one:.1f} s with one worker, {four:.1f} s with four")
            yield f"{method}: four workers / one", four / one, 1 / 3.3

            equal, helped = (run(336, [(0.1, 1)] * 7 + [last])[0] for last in ((0.1, 1), (0.4, 4)))
            print(f"{method}: {equal:.1f} s with equal ranks, {helped:.1f} s with a slow one")
            yield f"{method}: a slow rank with four workers / equal ranks", helped / equal, 1.3


def calls():
    few, many = 140, 2940
    with tempfile.TemporaryDirectory() as folder:
        contenders = programs.trivial_calls(folder)
        turns = [{name: (f(few), f(many)) for name, f in contenders.items()} for _ in range(3)]
    # The difference between two lengths leaves out the start-up.
    each = {
        name: statistics.median(turn[name][1] - turn[name][0] for turn in turns) / (many - few)
        for name in contenders
    }
    print("ms a call:", ", ".join(f"{name} {1e3 * took:.2f}" for name, took in each.items()))
    for method in METHODS:
        ratio = (each[method] - each["alone"]) / (each["libEnsemble"] - each["alone"])
        yield f"{method}: overhead of a call / libEnsemble's", ratio, 1


def model():
    count = 200
    with tempfile.TemporaryDirectory() as folder:
        contenders = programs.model_calls(folder)
        turns = [{name: f(count) for name, f in contenders.items()} for _ in range(3)]
    each = {name: 1e3 / count * statistics.median(t[name] for t in turns) for name in contenders}
    print("ms a call:", ", ".join(f"{name} {took:.1f}" for name, took in each.items()))
    yield "A model of 2,000 files and 1 GB: ms added to a call", each["mpizo"] - each["alone"], 50


def auto():
    for budget in 1100, 11_000:
        ours, theirs = own_cost.microseconds(10, budget, turns=5)
        print(f"d = 10, {budget:,} queries, us for each: Auto {ours:.1f}, pycma {theirs:.1f}")
        yield f"d = 10, {budget:,} queries: Auto's own cost / pycma's", ours / theirs, 1
    for dim, budget, most in (32, 4000, 1), (100, 10_000, 1), (1000, 20_000, 5):
        ours, theirs = own_cost.microseconds(dim, budget, turns=1)
        print(f"d = {dim:,}, us a query: Auto {ours:.0f}, pycma {theirs:.0f}")
        yield f"d = {dim:,}: Auto's own cost, ms a query", ours / 1000, most
    for case, ranks, options, most in (
        ("d = 1,000 on a rank", 2, {"dim": 1000, "budget": 20_000, "vectorized": True}, 500),
        ("d = 10,000 on a rank", 2, {"dim": 10_000, "budget": 100_000, "vectorized": True}, 2000),
        ("10,000 agents, d = 10", None, {"agents": 10_000, "dim": 10, "budget": 660}, 2000),
    ):
        seconds, peak = single(ranks, method="Auto", **options)
        print(f"{case}: {seconds:.0f} s")
        yield f"Auto, {case}: MB", peak, most


def fit():
    def cost(rows, noise):
        seen = json.loads(output(None, "-m", "tests.benchmarks.speed.fit", rows, noise))
        return seen["ms"], seen["MB"]

    for noise in 0, 0.01:
        ms, peak = cost(100_000, noise)
        yield f"100,000 residuals, noise {noise}: own cost, ms a query", ms, 30
        yield f"100,000 residuals, noise {noise}: MB", peak, 500
    more = cost(1_000_000, 0.01)
    yield "Ten times the residuals: time", more[0] / ms, 11
    yield "Ten times the residuals: memory", more[1] / peak, 11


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
            case = {"method": method, "agents": 1, "dim": 100, "budget": 200_000, "form": form}
            each, together = (single(None, 3, **case, vectorized=v)[0] for v in (False, True))
            yield f"{method}, d = 100, {form}: vectorized / point by point", together / each, 0.2

        short, long = (single(2, 2, method=method, dim=10, budget=3 * 10**k) for k in (4, 5))
        yield f"{method}, ten times the budget: time", long[0] / short[0], 11
        yield f"{method}, ten times the budget: memory", long[1] / short[1], 1.05

    wide = single(2, method="Kernel", dim=10_000, budget=300_000, vectorized=True)
    yield "Kernel, d = 10,000: MB a rank", wide[1], 300
    few, many = (single(None, 2, method="Kernel", agents=10**k, dim=10, budget=660) for k in (3, 4))
    yield "Kernel, 10,000 agents / 1,000: time", many[0] / few[0], 12
    yield "Kernel, 10,000 agents: MB", many[1], 1000


def main():
    parts = {
        part.__name__: part for part in (steps, workers, calls, model, auto, fit, start, scale)
    }
    chosen = sys.argv[1:] or list(parts)
    if not set(chosen) <= set(parts):
        sys.exit(__doc__)
    missed = False
    for name in chosen:
        for what, figure, most in parts[name]():
            missed |= figure > most
            verdict = "MISSED" if figure > most else "met"
            print(f"{what:<58}{figure:9.3f}   at most {most:<7.4g}{verdict}", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    main()
