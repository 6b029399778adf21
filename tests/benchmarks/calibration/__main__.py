"""Auto against DFO-LS, on residuals: python -m tests.benchmarks.calibration"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean, geometric_mean, median

from threadpoolctl import threadpool_limits

from ..outside.table import render
from . import problems
from .case import Case

SUITES = ["more-wild", "far", "tuning", "unseen"]
SETTINGS = ["none/20", "value/20", "residual/20", "value/100", "residual/100"]
SOLVED, ALIKE = 1e-7, 0.02


def parse():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.calibration", description=__doc__)
    add = parser.add_argument
    add("--suite", nargs="+", choices=SUITES, default=SUITES)
    add("--setting", nargs="+", default=SETTINGS, metavar="NOISE/QUERIES", help="for each of d + 1")
    add("--only", default="", metavar="TEXT,...", help="only problems whose names start so")
    add("--seeds", type=int, default=3, metavar="N")
    add("--first-seed", type=int, default=0, metavar="N")
    add("--jobs", type=int, default=1, metavar="N", help="processes to use")
    add("--rows", action="store_true", help="print a row for each problem")
    add("--markdown", action="store_true")
    return parser.parse_args()


def measure(seeds, case):
    return [case.run(seed) for seed in seeds], case.peer_gap()


def row(name, runs, peer):
    misses = [run.covariance for run in runs if run.covariance is not None]
    return {
        "problem": name,
        "gap": f"{median(run.gap for run in runs):.1e}",
        "worst": f"{max(run.gap for run in runs):.1e}",
        "DFO-LS": f"{peer:.1e}",
        "ratio": f"{median(run.gap for run in runs) / peer:.2g}",
        "covariance": f"{median(misses):.1e}" if misses else "-",
        "queries": max(run.queries for run in runs),
        "warned": sum(run.warned for run in runs),
    }


def summary(suite, setting, found):
    runs = [run for own, _ in found for run in own]
    ratios = [median(run.gap for run in own) / peer for own, peer in found]
    solved = sum(fmean(run.gap <= SOLVED for run in own) for own, _ in found)
    alike = [r.covariance <= ALIKE for r in runs if r.covariance is not None and r.gap <= SOLVED]
    shares = [run.covered for run in runs if run.covered is not None and not run.warned]
    return {
        "suite": suite,
        "noise/queries": setting,
        "ratio": f"{geometric_mean(ratios):.2g}",
        "over 10 times worse": sum(ratio > 10 for ratio in ratios),
        "solved": f"{solved:.3g} of {len(found)}",
        "by DFO-LS": sum(peer <= SOLVED for _, peer in found),
        "with curve_fit's covariance": f"{fmean(alike):.0%}" if alike else "-",
        "covered, if unwarned": f"{fmean(shares):.0%}" if shares and setting[:4] != "none" else "-",
        "warned": f"{fmean(run.warned for run in runs):.0%}",
        "seconds": f"{sum(run.seconds for run in runs):.0f}",
    }


def main():
    args, rows = parse(), []
    seeds, texts = range(args.first_seed, args.first_seed + args.seeds), args.only.split(",")
    with ProcessPoolExecutor(args.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for suite in args.suite:
            names = [name for name in problems.names(suite) if name.startswith(tuple(texts))]
            for setting in args.setting if names else ():
                noise, queries = setting.split("/")
                cases = [Case(name, noise, int(queries)) for name in names]
                found = list(pool.map(partial(measure, seeds), cases))
                if args.rows:
                    table = [row(name, *own) for name, own in zip(names, found, strict=True)]
                    print(f"{suite}, {setting}\n\n{render(table, args.markdown)}\n", flush=True)
                rows.append(summary(suite, setting, found))
    print(render(rows, args.markdown))


if __name__ == "__main__":
    main()
