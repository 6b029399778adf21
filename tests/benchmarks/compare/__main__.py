"""Compare the working tree's Auto with a commit's: python -m tests.benchmarks.compare COMMIT

Both run the same cases with the same seeds, and every run is stored. "median" and "worst run" are
geometric means over the cases of the new gap over the old, so below 1 is better. The other columns
read old -> new. The exit status is 1 if a suite got worse, or a new run crashed or ended well above
its start with no warning.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .. import store
from ..outside.__main__ import fill_cache, positive
from ..outside.score import Run
from ..outside.table import render
from . import table, versions
from .suites import SUITES, entries


def parse():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.compare", description=__doc__)
    add = parser.add_argument
    add("old", metavar="COMMIT", help="or the folder of another checkout")
    add("--new", default=str(versions.ROOT), metavar="COMMIT", help="in place of the working tree")
    add("--suite", nargs="+", choices=SUITES, default=list(SUITES), metavar="NAME")
    add("--only", default="", metavar="TEXT,...", help="only cases whose names start or end so")
    add("--seeds", type=positive, metavar="N", help="default: 3 to 15, by suite")
    add("--first-seed", type=int, default=0, metavar="N")
    add("--jobs", type=positive, default=1, metavar="N", help="processes to use")
    add("--rows", action="store_true", help="print a row for each case")
    add("--cached-peers", action="store_true", help="skip peer runs that are not in the cache")
    add("--markdown", action="store_true")
    return parser.parse_args()


def runs(folder, cases, jobs):
    """Return one version's runs of each (suite, entry, seeds), making those not yet stored."""
    missing = [
        (folder, suite, entry.name, seed)
        for suite, entry, seeds in cases
        for seed in seeds
        if store.load(versions.key(folder, suite, entry, seed)) is None
    ]
    if missing:
        with versions.pool(folder, jobs) as pool:
            done = pool.map(versions.run, *zip(*missing, strict=True))
            list(tqdm(done, folder.name, total=len(missing), leave=False, disable=None))
    return [
        [Run(**store.load(versions.key(folder, suite, entry, seed))) for seed in seeds]
        for suite, entry, seeds in cases
    ]


def compare(args):
    """Return each suite's `table.Pair`s."""
    texts = tuple(args.only.split(","))
    cases = [
        (suite, entry, range(args.first_seed, args.first_seed + (args.seeds or SUITES[suite][1])))
        for suite in args.suite
        for name, entry in entries(suite).items()
        if name.startswith(texts) or name.endswith(texts)
    ]
    folders = [versions.export(source) for source in (args.old, args.new)]
    if not args.cached_peers:
        rated = {entry.name: entry.case for _, entry, _ in cases if entry.case}
        with ProcessPoolExecutor(args.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
            fill_cache(rated.values(), pool.map)
    old, new = (runs(folder, cases, args.jobs) for folder in folders)
    pairs = {}
    for (suite, entry, _), *both in zip(cases, old, new, strict=True):
        peer = entry.case.best_peer_gap() if entry.case else None
        pairs.setdefault(suite, []).append(table.Pair(entry.name, *both, peer))
    return pairs


def main():
    args = parse()
    if not (suites := compare(args).items()):
        sys.exit(f"No case's name starts or ends with {args.only!r}.")
    if args.rows:
        for suite, pairs in suites:
            print(f"{suite}\n\n{render([table.case_row(p) for p in pairs], args.markdown)}\n")
    print(render([table.suite_row(*suite) for suite in suites], args.markdown))
    if worse := [row for suite in suites for row in table.worse_cases(*suite)]:
        print(f"\nCases over {table.CASE_SLACK:g} times worse\n\n{render(worse, args.markdown)}")
    faults = [fault for suite in suites for fault in table.faults(*suite)]
    print("", *(f"- {fault}" for fault in faults), sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
