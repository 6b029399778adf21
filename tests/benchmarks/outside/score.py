"""mpizo's runs on one case, judged."""

import math
import time
import warnings
from dataclasses import dataclass
from statistics import median

import numpy as np

CRASH_RATIO = 100.0  # a median would hide a crash, so one loses the case by this much
FUN_REACH = 4  # standard errors within which `fun` must lie
X_REACH = 1.96  # standard errors for 95% coverage
ROUNDING = 1e-9  # relative slack, for exact answers that come with a standard error of 0


@dataclass(frozen=True)
class Run:
    seed: int
    gap: float
    seconds: float = 0.0  # CPU time, with the simulator's and without the judge's
    warned: bool = False
    fun_holds: bool | None = None  # None if the result has no `fun_stderr`
    covered: float | None = None  # the share of variables; None without a unique minimiser
    crash: str = ""


@dataclass(frozen=True)
class Score:
    name: str
    runs: list
    peers: dict  # each peer's median gap
    missing: int  # peer runs that are not in the cache

    @property
    def gap(self):
        return median(run.gap for run in self.runs)

    @property
    def best(self):
        return min(self.peers, key=self.peers.get, default=None)

    @property
    def ratio(self):
        ratio = self.gap / self.peers[self.best] if self.peers else None
        return max(ratio or 0, CRASH_RATIO) if any(run.crash for run in self.runs) else ratio


def _fun_holds(case, result):
    """Whether `fun` is near the true value. The judge's own, smaller error is allowed for."""
    if not hasattr(result, "fun_stderr"):
        return None
    value, stderr = case.value(result.x)
    claimed = math.nan if result.fun_stderr is None else result.fun_stderr
    reach = FUN_REACH * math.hypot(claimed, stderr) + ROUNDING * abs(value)
    return math.isfinite(reach) and bool(abs(result.fun - value) <= reach)


def covered(minimiser, result):
    """An infinite interval says nothing, so it covers nothing."""
    if minimiser is None or result.stderr is None:
        return None
    reach = X_REACH * np.asarray(result.stderr) + ROUNDING * np.abs(minimiser)
    return float(np.mean(np.isfinite(reach) & (np.abs(result.x - minimiser) <= reach)))


def run_once(case, seed, agents=1, seeds=None, **options):
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = case.simulate(seed, agents, seeds, **options)
        if not np.isfinite(result.x).all():
            raise FloatingPointError("the answer is not finite")
    except Exception as crash:
        return Run(seed, gap=1.0, crash=f"{type(crash).__name__}: {crash}")
    seconds = time.process_time() - started
    warned = bool(result.warnings) or not result.success
    gap, share = case.gap(result.x), covered(case.minimiser, result)
    return Run(seed, gap, seconds, warned, _fun_holds(case, result), share)


def score(case, run_seeds, agents=1, seeds=None, **options):
    runs = [run_once(case, seed, agents, seeds, **options) for seed in run_seeds]
    return Score(case.name, runs, case.peer_gaps(), len(case.missing_peers()))
