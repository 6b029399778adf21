"""Auto's and the peers' figures on one case."""

import time
from dataclasses import dataclass, field

import numpy as np

from . import cache
from .peers import PEERS

FLOOR = 1e-12  # about the accuracy of f*: smaller errors cannot be told apart
CRASH_RATIO = 100.0


@dataclass
class Score:
    name: str
    quadratic: bool
    peers: dict  # each peer's median error
    missing: int  # peer runs that are not in the cache
    errors: list = field(default_factory=list)
    covered: list = field(default_factory=list)  # the share of variables, by seed
    crashes: list = field(default_factory=list)
    failures: list = field(default_factory=list)  # messages of runs with success=False
    seconds: float = 0.0  # CPU time of one run of Auto

    @property
    def error(self):
        return float(np.median(self.errors))

    @property
    def best(self):
        return min(self.peers, key=self.peers.get, default=None)

    @property
    def ratio(self):
        """Auto's error over the best peer's. A median would hide a crash, so one loses the case."""
        ratio = self.error / self.peers[self.best] if self.peers else None
        return max(ratio or 0, CRASH_RATIO) if self.crashes else ratio


def score_peers(case, seeds):
    """A score with the cached peers' figures only."""
    problem, medians, missing = case.problem, {}, 0
    for peer in PEERS:
        answers = [cache.load(case, peer, seed) for seed in range(peer.seeds(case, seeds))]
        errors = [max(problem.error(x), FLOOR) for x in answers if x is not None]
        missing += len(answers) - len(errors)
        if errors:
            medians[peer.name] = float(np.median(errors))
    return Score(case.name, problem.quadratic, medians, missing)


def score_auto(case, seeds):
    problem, score = case.problem, score_peers(case, seeds)
    started = time.process_time()
    for seed in range(seeds):
        try:
            result = case.simulate(seed)
            error = problem.error(result.x)
            if not np.isfinite(error):
                raise FloatingPointError("the answer or its value is not finite")
            # An infinite interval says nothing, so it covers nothing. The slack is for variables
            # on a bound, where an exact answer may come with a standard error of 0.
            reach = 1.96 * np.asarray(result.stderr) + 1e-9 * problem.scale
            covered = np.mean(np.isfinite(reach) & (np.abs(result.x - problem.x_star) <= reach))
            if not result.success:
                score.failures.append(result.message)
        except Exception as crash:
            score.crashes.append(f"seed {seed}: {type(crash).__name__}: {crash}")
            error, covered = problem.error(problem.x0), 0.0
        score.errors.append(max(error, FLOOR))
        score.covered.append(float(covered))
    score.seconds = (time.process_time() - started) / seeds
    return score
