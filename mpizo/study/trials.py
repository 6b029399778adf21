"""Run a study's trials, spread over the processes of a job."""

from contextlib import closing, nullcontext

import numpy as np

from mpizo.engine.progress import Progress
from mpizo.network.world import World
from mpizo.study.design import Point, Study


def run_trials(study: Study, world: World, *, trials: int, seed: int, quick: bool) -> list[Point]:
    """Return all points on rank 0, in an order that does not depend on the number of ranks.

    A trial's numbers depend on `seed` and its own number alone. Progress is that of rank 0's share.
    """
    seeds = [int(np.random.SeedSequence([seed, k]).generate_state(1)[0]) for k in range(trials)]
    # The trials of a case cost alike, so dealing them out in turn balances the ranks.
    tasks = [(case, trial_seed) for case in study.cases(quick) for trial_seed in seeds]
    mine = tasks[world.rank :: world.processes]
    done, spent = [], 0
    total = sum(case.queries for case, _ in mine)
    progress = Progress(total, 0, "queries") if world.rank == 0 else None
    with closing(progress) if progress else nullcontext(), world.fair_threads():
        for case, trial_seed in mine:
            done.append(list(case.run(trial_seed)))
            spent += case.queries
            if progress is not None:
                progress.update(spent)
    shares = world.gather(done)
    if not shares:
        return []
    order = (divmod(k, world.processes) for k in range(len(tasks)))
    return [point for turn, rank in order for point in shares[rank][turn]]
