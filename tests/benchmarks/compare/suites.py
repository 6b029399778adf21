"""Every suite, as lists of cases that are run and judged alike."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from ..outside.score import Run, covered, run_once


@dataclass(frozen=True)
class Entry:
    """`run` takes a seed. `case` is given where the suite has peers."""

    name: str
    run: Callable
    key: str = ""
    case: object = None


def _judge(simulate, gap, minimiser, seed):
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = simulate(seed)
    except Exception as crash:
        return Run(seed, gap=1.0, crash=f"{type(crash).__name__}: {crash}")
    seconds, warned = time.process_time() - started, bool(result.warnings) or not result.success
    return Run(seed, gap(result.x), seconds, warned, covered=covered(minimiser(), result))


def _own(module, suite):
    from ..accuracy import heldout, suites
    from ..accuracy.score import FLOOR

    def entry(case):
        def gap(x):
            return max(case.problem.error(x), FLOOR) / case.problem.error(case.problem.x0)

        return Entry(case.name, partial(_judge, case.simulate, gap, lambda: case.problem.x_star))

    return [entry(case) for case in {"first": suites, "second": heldout}[module].SUITES[suite]]


def _networks(suite):
    from ..networks import suites

    return [
        Entry(c.name, partial(_judge, c.simulate, c.gap, lambda c=c: c.minimiser), repr(c))
        for c in getattr(suites, suite)
    ]


def _with_peers(cases, agents, seeds=None):
    return [
        Entry(c.name, partial(run_once, c, agents=agents, seeds=seeds), c.key, c) for c in cases
    ]


def _outside(suite, agents, seeds=None):
    from ..outside.suites import cases

    # The budget of HOTEL-1 is less than one step, so it is refused.
    return _with_peers([case for case in cases(suite) if case.name != "HOTEL-1"], agents, seeds)


def _simulators(suite):
    from ..simulators import suites

    return _with_peers(getattr(suites, suite), agents=4)


# Each suite's cases, and its usual number of seeds.
SUITES = {
    "own-headline": (partial(_own, "first", "headline"), 3),
    "own-small": (partial(_own, "first", "small"), 5),
    "own-dims": (partial(_own, "first", "dims"), 3),
    "own-second": (partial(_own, "second", "headline"), 3),
    "own-second-small": (partial(_own, "second", "small"), 5),
    "more-wild-1": (partial(_outside, "more-wild", 1), 3),
    "more-wild-4": (partial(_outside, "more-wild", 4), 3),
    "simopt-1": (partial(_outside, "simopt", 1), 5),
    "simopt-4": (partial(_outside, "simopt", 4), 5),
    "simopt-common-1": (partial(_outside, "simopt", 1, "common"), 5),
    "simopt-common-4": (partial(_outside, "simopt", 4, "common"), 5),
    "simopt-integer": (partial(_outside, "simopt-integer", 1, "common"), 3),
    "networks": (partial(_networks, "NETWORKS"), 3),
    "sizes": (partial(_networks, "SIZES"), 3),
    "simulators": (partial(_simulators, "TUNING"), 15),
    "simulators-unseen": (partial(_simulators, "UNSEEN"), 15),
}


@cache
def entries(suite):
    return {entry.name: entry for entry in SUITES[suite][0]()}
