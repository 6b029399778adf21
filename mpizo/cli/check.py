"""`mpizo run --check`: a few calls at the start, to try a job before it spends its budget."""

import shlex
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from mpizo.cli.plan import Plan
from mpizo.engine.settings import check
from mpizo.engine.stopping import Stop
from mpizo.graphs.graphs import plural
from mpizo.network.world import World
from mpizo.oracle.calls import Executor, Query
from mpizo.oracle.seeds import query_seed
from mpizo.oracle.values import Objective
from mpizo.programs.command import Command
from mpizo.workers import start_workers

# The first seed comes again last, so the files that are left are those of the value shown.
_SEEDS = (0, 1, 2, 0)
_DETAILED_AGENTS = 16


@dataclass(eq=False)
class Trial:
    """What one agent's calls gave. They end at the first failure."""

    name: str
    seeded: bool
    workers: int
    values: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    failure: str = ""
    facts: dict[str, str] = field(default_factory=dict)


def try_out(
    objectives: Sequence[Objective], world: World, plan: Plan, seed: int, stop: Stop
) -> list[Trial]:
    """Call this process's objectives at the start, one at a time, in the workers of a run."""
    settings, trials = plan.settings, []
    checked = check(settings)
    start = checked.space.present(checked.space.start)
    workers = start_workers(
        objectives, checked.settings.workers, settings.timeout, settings.vectorized, world
    )
    with workers as (executor, notes):
        for i, (f, agent) in enumerate(zip(objectives, world.local, strict=True)):
            named = plan.scenarios is not None and f" ({plan.scenarios.names[agent]})"
            trial = Trial(f"agent {agent}{named or ''}", "seeds" in plan.values, executor.width)
            if isinstance(settings.workers, list):
                trial.workers = settings.workers[agent]
            if isinstance(f, Command):
                f.quiet, trial.seeded = True, f.call.seeded
            seeds = (query_seed(seed, agent, count) if trial.seeded else None for count in _SEEDS)
            _call(trial, executor, [Query(i, 0, 0, 0, start, own) for own in seeds], stop)
            trial.facts = _files(f) if isinstance(f, Command) else {}
            trial.facts |= {"warning": "\n".join(notes())} if notes() and not agent else {}
            trials.append(trial)
    return trials


def _call(trial: Trial, executor: Executor, queries: Sequence[Query], stop: Stop) -> None:
    for query in queries:
        ended = list(executor.run([[query]], lambda: bool(stop.reason)))
        if stop.reason:
            trial.failure = f"The check was stopped {stop.reason.phrase}."
            return
        reply = ended[0][1][0]
        if not reply.works:
            trial.failure = str(reply.error or f"It returned {reply.value}.")
            return
        trial.values.append(reply.value)
        trial.seconds.append(reply.seconds)


def _files(f: Command) -> dict[str, str]:
    facts = {"command": shlex.join(f.last), "folder": str(f.folder(0))}
    if f.call.inputs:
        facts["filled in"] = "\n".join(str(f.folder(0) / file.name) for file in f.call.inputs)
    return facts


def findings(trials: Sequence[Trial], plan: Plan, processes: int) -> str:
    """Return what the check prints."""
    failed = [trial for trial in trials if trial.failure]
    shown = trials if len(trials) <= _DETAILED_AGENTS else (failed or trials)[:4]
    lines = []
    for trial in shown:
        lines += [
            trial.name,
            *(_line(*fact) for fact in (trial.facts | _measures(trial)).items()),
            "",
        ]
    if len(shown) < len(trials):
        lines += [f"... and {len(trials) - len(shown):,} more", ""]
    if failed:
        return "\n".join(
            [*lines, f"{len(failed):,} of {plural(len(trials), 'agent')} failed at the start."]
        )
    mean = statistics.fmean(statistics.fmean(trial.values[:-1]) for trial in trials)
    lines += [
        f"The mean value at the start is {mean:.6g}.",
        _forecast(trials, plan, processes),
        "Nothing was run beyond these calls. Leave out --check to start.",
    ]
    return "\n".join(lines)


def _line(name: str, text: str) -> str:
    return f"  {name:<11} " + text.replace("\n", "\n" + " " * 14)


def _measures(trial: Trial) -> dict[str, str]:
    if trial.failure:
        after = f"after {plural(len(trial.values), 'good call')}: " * bool(trial.values)
        return {"failed": after + trial.failure}
    *values, again = trial.values
    spread = statistics.stdev(values if trial.seeded else trial.values)
    if not trial.seeded:
        repeatable = "no; it is given no seed" if spread else "yes; it is given no seed"
    elif again != values[0]:
        repeatable = f"no: the same seed gave {values[0]!r} and {again!r}"
    elif spread:
        repeatable = "yes: the same seed gave the same value"
    else:
        repeatable = "yes, but other seeds gave that value too"
    calls = f"{len(values)} seeds" if trial.seeded else f"{len(trial.values)} calls"
    return {
        "value": f"{again:.6g}",
        "noise": f"{spread:.3g} (the standard deviation of {calls})" if spread else "none seen",
        "repeatable": repeatable,
        "time": f"{_duration(statistics.median(trial.seconds))} a call",
    }


def _forecast(trials: Sequence[Trial], plan: Plan, processes: int) -> str:
    budget = plan.values["budget"]
    each = [budget * statistics.median(trial.seconds) / trial.workers for trial in trials]
    serial = all(trial.workers == 1 for trial in trials)
    # Workers can only share out the calls of one step, and each needs a core.
    start = f"The budget of {budget:,} calls an agent will take {'about' if serial else 'at least'}"
    if len(trials) == 1 or processes > 1:
        return f"{start} {_duration(max(each))}."
    together = max(each) if isinstance(plan.settings.workers, list) else sum(each)
    return (
        f"{start} {_duration(together)} in one process, or {_duration(max(each))} on "
        f"{len(trials):,} ranks with a core {'each' if serial else 'for each worker'}."
    )


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.2g} s" if seconds >= 0.1 else f"{1000 * seconds:.2g} ms"
    if seconds < 5400:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:,.1f} hours"
