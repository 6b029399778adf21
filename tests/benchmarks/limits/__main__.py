"""Auto against COBYLA, COBYQA and pycma, under limits: python -m tests.benchmarks.limits"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean, geometric_mean, median

from threadpoolctl import threadpool_limits

from ..outside.table import render
from . import problems
from .case import Case

SUITES = {"tuning": problems.TUNING, "unseen": problems.UNSEEN}
SETTINGS = ["none/50", "additive/50", "relative/50", "additive/500", "relative/500"]
SOLVED = 1e-3


def parse():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.limits", description=__doc__)
    add = parser.add_argument
    add("--suite", choices=SUITES, default="unseen")
    add("--setting", nargs="+", default=SETTINGS, metavar="NOISE/QUERIES", help="for each of d + 1")
    add("--only", nargs="+", metavar="PROBLEM")
    add("--seeds", type=int, default=3, metavar="N")
    add("--first-seed", type=int, default=0, metavar="N")
    add("--jobs", type=int, default=1, metavar="N", help="processes to use")
    add("--rows", action="store_true", help="print a row for each problem")
    add("--markdown", action="store_true")
    return parser.parse_args()


def measure(seeds, case):
    return [case.run(seed) for seed in seeds], case.peer_errors()


def row(name, runs, peers):
    return {
        "problem": name,
        "error": f"{median(run.error for run in runs):.1e}",
        "worst": f"{max(run.error for run in runs):.1e}",
        **{peer: f"{error:.1e}" for peer, error in peers.items()},
        "ratio": f"{median(run.error for run in runs) / min(peers.values()):.2g}",
        "infeasible": sum(not run.feasible for run in runs),
        "overstepped": sum(run.overstepped for run in runs),
        "warned": sum(run.warned for run in runs),
    }


def summary(setting, found):
    runs = [run for own, _ in found for run in own]
    ratios = [median(run.error for run in own) / min(peers.values()) for own, peers in found]
    solved = {"Auto": sum(fmean(run.error <= SOLVED for run in own) for own, _ in found)}
    solved |= {name: sum(peers[name] <= SOLVED for _, peers in found) for name in found[0][1]}
    return {
        "noise/queries": setting,
        "ratio": f"{geometric_mean(ratios):.2g}",
        "over 10 times worse": sum(ratio > 10 for ratio in ratios),
        f"of {len(found)} within 1e-3": ", ".join(f"{k} {n:.3g}" for k, n in solved.items()),
        "called infeasible": f"{fmean(not run.feasible for run in runs):.1%}",
        "overstepped": f"{fmean([run.overstepped for run in runs if run.feasible] or [0]):.1%}",
        "warned": f"{fmean(run.warned for run in runs):.0%}",
        "seconds": f"{sum(run.seconds for run in runs):.0f}",
    }


def main():
    args, rows = parse(), []
    names, seeds = (
        args.only or SUITES[args.suite],
        range(args.first_seed, args.first_seed + args.seeds),
    )
    with ProcessPoolExecutor(args.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for setting in args.setting:
            noise, queries = setting.split("/")
            cases = [Case(name, noise, int(queries)) for name in names]
            found = list(pool.map(partial(measure, seeds), cases))
            if args.rows:
                table = [row(name, *own) for name, own in zip(names, found, strict=True)]
                print(f"{setting}\n\n{render(table, args.markdown)}\n", flush=True)
            rows.append(summary(setting, found))
    print(render(rows, args.markdown))


if __name__ == "__main__":
    main()
