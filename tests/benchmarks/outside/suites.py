"""The cases of each suite. To run one by hand:

from tests.benchmarks.outside.suites import cases, find

case = find("SAN-1")  # or "meyer/relative/100"
result = case.simulate(seed=0, agents=4, seeds="common")  # further keywords go to mpizo
case.gap(result.x) / case.best_peer_gap()
"""

from itertools import product

from .more_wild import problems
from .more_wild_case import LARGE_BUDGET, NOISES, SMALL_BUDGET, MoreWildCase
from .simopt_case import SimOptCase
from .simulator import CONTINUOUS, INTEGER

SUITES = ("simopt", "more-wild", "simopt-integer")
BUDGETS = (SMALL_BUDGET, LARGE_BUDGET)


def cases(suite, only="", budgets=BUDGETS):
    """The cases with any of the comma-separated texts of `only` in their name."""
    if suite == "more-wild":
        listed = [MoreWildCase(*case) for case in product(problems(), NOISES, budgets)]
    else:
        names = {"simopt": CONTINUOUS, "simopt-integer": INTEGER}[suite]
        listed = [SimOptCase(name) for name in names]
    return [case for case in listed if any(text in case.name for text in only.split(","))]


def find(name):
    if name in CONTINUOUS | INTEGER:
        return SimOptCase(name)
    title, noise, per_variable = name.split("/")
    if title not in problems() or noise not in NOISES:
        raise KeyError(name)
    return MoreWildCase(title, noise, int(per_variable))
