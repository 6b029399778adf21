"""Compare Auto with centralised peers on others' problems: python -m tests.benchmarks.outside

A gap is (f(x) - f*) / (f(x0) - f*), as a median over seeds. A ratio is Auto's gap over the best
peer's, so below 1 is a win; a suite's gap and ratio are geometric means. "worse" counts runs that
end above the start, and "silent" those of them with no warning. "fun holds" is the share of runs
with fun within 4 fun_stderr of the truth. "covered" is the share of variables within 1.96 stderr
of a unique minimiser, in runs with no warning. The exit status is 1 if Auto crashed.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import product

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from . import table
from .case import Case
from .score import score
from .suites import BUDGETS, SUITES, cases

SEEDS = {"simopt": 5, "more-wild": 3, "simopt-integer": 5}
MODES = {"none": None, "common": "common"}


def positive(text):
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.outside", description=__doc__)
    add = parser.add_argument
    add("--suite", nargs="+", choices=SUITES, default=["simopt", "more-wild"])
    add("--only", default="", metavar="TEXT,...", help="only cases with one of these in their name")
    add("--seeds", type=positive, metavar="N", help="of Auto; default: 3 for More-Wild, else 5")
    add("--first-seed", type=int, default=0, metavar="N", help="the peers keep their seeds")
    add("--agents", nargs="+", type=positive, default=[1, 4], metavar="N")
    add("--modes", nargs="+", choices=MODES, default=list(MODES), help="SimOpt's `seeds=`")
    add("--budgets", nargs="+", type=positive, default=BUDGETS, help="More-Wild's, over d + 1")
    add("--jobs", type=positive, default=1, metavar="N", help="processes to use")
    add("--rows", action="store_true", help="print a row for each case")
    add("--peers-only", action="store_true", help="run and list the peers, without Auto")
    add("--cached-peers", action="store_true", help="skip peer runs that are not in the cache")
    add("--markdown", action="store_true")
    args = parser.parse_args()
    chosen = {s: found for s in args.suite if (found := cases(s, args.only, args.budgets))}
    if not chosen:
        parser.error(f"no case in {' or '.join(args.suite)} has {args.only!r} in its name")
    return args, chosen


def fill_cache(chosen, mapper):
    """Run the missing peers seed by seed, so that an unfinished cache covers every case."""
    runs = [(case, peer, seed) for case in chosen for peer, seed in case.missing_peers()]
    runs.sort(key=lambda run: (run[1].seeds == 1, run[2]))  # the slow ones last
    if runs:
        done = mapper(Case.run_peer, *zip(*runs, strict=True))
        list(tqdm(done, "peers", total=len(runs), mininterval=5))


def run_suite(suite, chosen, args, mapper):
    """Yield a label and the cases' scores, for each number of agents and mode of seeding."""
    run_seeds = range(args.first_seed, args.first_seed + (args.seeds or SEEDS[suite]))
    modes = [MODES[mode] for mode in args.modes if MODES[mode] in chosen[0].seed_modes] or [None]
    for agents, mode in product(args.agents, modes):
        label = f"{suite}, n={agents}" + (f", {mode} seeds" if mode else "")
        done = mapper(partial(score, run_seeds=run_seeds, agents=agents, seeds=mode), chosen)
        scores = list(tqdm(done, label, total=len(chosen), leave=False, disable=None))
        if args.rows:
            rows = table.render([table.case_row(score) for score in scores], args.markdown)
            print(f"{label}\n\n{rows}\n", flush=True)
        yield label, scores


def main():
    args, suites = parse()
    results = {}
    with threadpool_limits(1), ExitStack() as stack:
        mapper = map
        if args.jobs > 1:
            pool = ProcessPoolExecutor(args.jobs, initializer=threadpool_limits, initargs=(1,))
            mapper = stack.enter_context(pool).map
        if not args.cached_peers:
            fill_cache([case for chosen in suites.values() for case in chosen], mapper)
        for suite, chosen in suites.items():
            if args.peers_only:
                print(table.render([table.peer_row(case) for case in chosen], args.markdown), "\n")
            else:
                results.update(run_suite(suite, chosen, args, mapper))
    if results:
        print(table.render([table.summary_row(*item) for item in results.items()], args.markdown))
        print("", *(f"- {n}" for item in results.items() for n in table.notes(*item)), sep="\n")
    return int(any(run.crash for scores in results.values() for s in scores for run in s.runs))


if __name__ == "__main__":
    sys.exit(main())
