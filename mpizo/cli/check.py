"""`mpizo run --check`: a few calls at the start, to try a job before it spends its budget."""

import shlex
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.cli.plan import Plan
from mpizo.engine.stopping import Stop
from mpizo.graphs.graphs import plural
from mpizo.oracle.seeds import query_seed
from mpizo.oracle.values import LARGEST, Objective, QueryError, as_values
from mpizo.programs.command import Command

# The first seed comes again last, so the files that are left are those of the value shown.
_SEEDS = (0, 1, 2, 0)
_DETAILED_AGENTS = 16


@dataclass(eq=False)
class Trial:
    """What one agent's calls gave. They end at the first failure."""

    name: str
    values: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    failure: str = ""
    seeded: bool = False
    facts: dict[str, str] = field(default_factory=dict)


def try_out(f: Objective, agent: int, x: Floats, plan: Plan, seed: int, stop: Stop) -> Trial:
    """Call one agent's objective at the start `x`."""
    named = plan.scenarios is not None and f" ({plan.scenarios.names[agent]})"
    trial = Trial(f"agent {agent}{named or ''}", seeded="seeds" in plan.values)
    if isinstance(f, Command):
        f.quiet, trial.seeded = True, f.call.seeded
    for count in _SEEDS:
        start = time.monotonic()
        try:
            if stop.reason:
                raise QueryError(f"The check was stopped {stop.reason.phrase}.")
            trial.values.append(_query(f, x.copy(), query_seed(seed, agent, count), plan, stop))
        except QueryError as error:
            trial.failure = str(error)
            break
        trial.seconds.append(time.monotonic() - start)
    if isinstance(f, Command):
        trial.facts = {"command": shlex.join(f.last), "folder": str(f.folder(0))}
        if f.call.inputs:
            paths = (str(f.folder(0) / file.name) for file in f.call.inputs)
            trial.facts["filled in"] = "\n".join(paths)
    return trial


def _query(f: Objective, x: Floats, seed: int, plan: Plan, stop: Stop) -> float:
    if isinstance(f, Command):
        return f.evaluate(x, seed, 0, lambda: bool(stop.reason))
    vectorized = plan.settings.vectorized
    arguments = [x[None], np.array([seed])] if vectorized else [x, seed]
    value = float(as_values(f(*arguments[: 1 + ("seeds" in plan.values)]), 1, vectorized)[0])
    if not abs(value) < LARGEST:
        raise QueryError(f"It returned {value}.")
    return value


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
    each = [budget * statistics.median(trial.seconds) for trial in trials]
    start = f"The budget of {budget:,} calls an agent will take about"
    if len(trials) == 1 or processes > 1:
        return f"{start} {_duration(max(each))}."
    return (
        f"{start} {_duration(sum(each))} in one process, or {_duration(max(each))} on "
        f"{len(trials):,} ranks with a core each."
    )


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.2g} s" if seconds >= 0.1 else f"{1000 * seconds:.2g} ms"
    if seconds < 5400:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:,.1f} hours"
