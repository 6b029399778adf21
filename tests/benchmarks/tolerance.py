"""How often a run that `tol` ends is as good as it says: python -m tests.benchmarks.tolerance

tol is a share of f(x0) - f*, on our own small suite and on More-Wild's small budget with one agent.
"""

from .accuracy.suites import SMALL
from .outside.suites import BUDGETS, cases

SHARES, ALLOWANCE = (1e-2, 1e-4), 3


def own(case, share):
    result = case.simulate(0, tol=(tol := share * case.problem.error(case.problem.x0)))
    return result, case.problem.error(result.x) / tol


def more_wild(case, share):
    result = case.simulate(0, tol=share * (case.start_value - case.best_value))
    return result, case.gap(result.x) / share


def main():
    print(f"| suite | runs | ended by tol | of those, within {ALLOWANCE} tol |")
    print("| --- | ---: | ---: | ---: |")
    for run, chosen in (own, SMALL), (more_wild, cases("more-wild", budgets=BUDGETS[:1])):
        runs = [run(case, share) for case in chosen for share in SHARES]
        ended = [error for result, error in runs if "estimated to be below" in result.message]
        good = sum(error < ALLOWANCE for error in ended)
        print(f"| {run.__name__} | {len(runs)} | {len(ended)} | {good} |")


if __name__ == "__main__":
    main()
