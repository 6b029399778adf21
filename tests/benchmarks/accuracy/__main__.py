"""Compare Auto with centralised peers: python -m tests.benchmarks.accuracy

The error is f - f* at the answer, as a median over seeds. The ratio is Auto's error over the
best peer's, so below 1 is a win. The exit status is 1 if Auto crashed.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from importlib import import_module

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from . import cache, picture, table
from .peers import PEERS
from .score import score_auto, score_peers

SEEDS = {"headline": 5, "small": 3, "dims": 3}


def positive(text):
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.accuracy", description=__doc__)
    add = parser.add_argument
    add("--suite", nargs="+", choices=SEEDS, default=["headline"])
    add("--heldout", action="store_true", help="the second set of families")
    add("--only", default="", metavar="SUBSTRING", help="only cases with this in their name")
    add("--seeds", type=positive, metavar="N", help="default: 5 for the headline, else 3")
    add("--jobs", type=positive, default=1, metavar="N", help="processes to use")
    add("--peers-only", action="store_true", help="run and list the peers, without Auto")
    add("--cached-peers", action="store_true", help="skip peer runs that are not in the cache")
    add("--markdown", action="store_true")
    add("--plot", metavar="FILE.png", help="draw the ratios of the first suite")
    args = parser.parse_args()
    known = import_module(".heldout" if args.heldout else ".suites", __package__).SUITES
    chosen = {
        suite: cases
        for suite in args.suite
        if (cases := [case for case in known.get(suite, []) if args.only in case.name])
    }
    if not chosen:
        parser.error(f"no case in {' or '.join(args.suite)} has {args.only!r} in its name")
    return args, chosen


def fill_cache(cases, seeds, mapper):
    """Run the missing peers seed by seed, so that an unfinished cache covers every case."""
    runs = [
        (case, peer, seed)
        for seed in range(seeds)
        for peer in PEERS
        for case in cases
        if seed < peer.seeds(case, seeds) and cache.load(case, peer, seed) is None
    ]
    runs.sort(key=lambda run: run[1].seeds(run[0], seeds) < seeds)  # the slow ones last
    if runs:
        done = mapper(cache.ensure, *zip(*runs, strict=True))
        list(tqdm(done, "peers", total=len(runs), mininterval=5))


def run_suite(suite, cases, args, mapper):
    seeds = args.seeds or SEEDS[suite]
    if not args.cached_peers:
        fill_cache(cases, seeds, mapper)
    if args.peers_only:
        measure, columns, row = score_peers, table.PEER_COLUMNS, table.peer_row
    else:
        measure, columns, row = score_auto, table.AUTO_COLUMNS, table.auto_row
    print(f"\n{suite}: median error of {seeds} seeds\n\n{table.header(columns, args.markdown)}")
    scores = []
    for score in mapper(partial(measure, seeds=seeds), cases):
        scores.append(score)
        print(row(score, args.markdown), flush=True)
    lines = [] if args.peers_only else list(table.summary(scores))
    lines += table.fewer_seeds(cases, seeds)
    print("", *(f"- {line}" for line in lines), sep="\n", flush=True)
    return scores


def main():
    args, chosen = parse()
    with threadpool_limits(1), ExitStack() as stack:
        mapper = map
        if args.jobs > 1:
            pool = ProcessPoolExecutor(args.jobs, initializer=threadpool_limits, initargs=(1,))
            mapper = stack.enter_context(pool).map
        suites = [run_suite(suite, cases, args, mapper) for suite, cases in chosen.items()]
    if args.plot and not args.peers_only:
        picture.draw(suites[0], args.plot)
    return int(any(score.crashes for scores in suites for score in scores))


if __name__ == "__main__":
    sys.exit(main())
