"""Rank 0 judges a run from what all processes report: its status, its warnings, its accounts."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.engine import fit, limits
from mpizo.engine.state import RunState
from mpizo.methods.auto.answer import MOVING, UNTUNED
from mpizo.methods.base import Answer, Standing
from mpizo.oracle.measurements import Measured
from mpizo.oracle.scenarios import Deal
from mpizo.result import FAILED, FINISHED, SPENT, STOPPED, LimitTally, Misfit, ScenarioTally, Tally

_UNMEASURED = "No query was left to measure the limits at x. Give a larger budget."


class Part(NamedTuple):
    """What one process reports of its agents.

    Attributes:
        fault: why the run could not go on there, or "".
        penalties, hits: the penalties that each has recognised, and how often it met them.
        missed: why the call for the answer's files failed, or "".
        failures, measured: for each agent, an entry for each of its scenarios.
    """

    tallies: list[Tally]
    answers: Floats
    fault: str
    penalties: Floats
    hits: Ints
    missed: str
    failures: list[list[int]]
    measured: list[list[Measured]]
    standing: Standing | None


class Verdict(NamedTuple):
    """What every rank is told, for the fields of `Result`. `ending` begins its message."""

    status: int
    ending: str
    warnings: tuple[str, ...]
    nfev: int
    failures: int
    nodes: tuple[str, ...]
    outputs: dict[str, Floats]
    outputs_stderr: dict[str, Floats]
    feasible: bool | None


@dataclass
class Accounts:
    """What stays on rank 0, for the fields of `Outcome`."""

    scenarios: list[ScenarioTally] = field(default_factory=list)
    limits: list[LimitTally] = field(default_factory=list)
    misfits: list[Misfit] = field(default_factory=list)


def judge(
    state: RunState,
    answer: Answer,
    confounded: list[tuple[str, ...]],
    parts: list[Part],
    nodes: tuple[str, ...],
    notes: list[str],
) -> tuple[Verdict, Accounts]:
    """Return the verdict on a run. The `notes` become warnings however it has ended."""
    goal, tol, accounts = state.context.goal, state.settings.tol, Accounts()
    tallies = [tally for part in parts for tally in part.tallies]
    # Without a table, each agent counts as one scenario.
    deal = state.settings.deal or Deal(
        [f"agent {name}" for name in nodes], [1.0] * len(nodes), len(nodes)
    )
    copies = limits.by_scenario(deal, [own for part in parts for own in part.measured])
    if state.settings.deal is not None:
        failures = [own for part in parts for own in part.failures]
        accounts.scenarios = _by_scenario(deal, failures, copies)
    if goal is not None and (standings := [part.standing for part in parts if part.standing]):
        accounts.limits = limits.tallies(goal.limits, deal, copies, standings)

    hits = np.concatenate([part.hits for part in parts])
    doubts = [doubt for doubt in (_too_patchy(tallies, hits), answer.fault) if doubt]
    faults = [part.fault for part in parts if part.fault]
    if state.status != STOPPED:  # A stopped run may yet come right, so it stays resumable.
        faults += doubts
    fault = faults[0] if faults else ""

    outputs, outputs_stderr, feasible = dict[str, Floats](), dict[str, Floats](), None
    if not fault and state.status == FINISHED:
        outputs, outputs_stderr = limits.outputs(copies)
        if goal is not None and goal.residuals:
            accounts.misfits = fit.misfits(deal, copies)
        if accounts.limits:
            feasible = all(limit.holds for limit in accounts.limits)
            fault = limits.conflict(accounts.limits)
        elif goal is not None and goal.limits:
            fault = _UNMEASURED

    nfev = max(tally.queries for tally in tallies)
    status, ending = _ending(state, fault, nfev)
    doubts += _penalty_note(state.sign * np.concatenate([part.penalties for part in parts]))
    # A stopped run has not run out of budget, and its ending says that it is unfinished.
    own = [text for text in answer.warnings if status != STOPPED or text not in (UNTUNED, MOVING)]
    doubts += [*_failure_note(tallies), *own, *fit.warnings(confounded)]
    if missed := [part.missed for part in parts if part.missed]:
        doubts.append(f"The call for the answer's files failed: {missed[0]}")
    if tol is not None and status == FINISHED and not state.converged:
        doubts.append(f"The error could not be shown to be below tol = {tol:g}.")

    warnings = tuple(notes) if fault else (*notes, *doubts)
    failed = sum(tally.failures for tally in tallies)
    verdict = Verdict(
        status, ending, warnings, nfev, failed, nodes, outputs, outputs_stderr, feasible
    )
    return verdict, accounts


def _by_scenario(
    deal: Deal, failures: list[list[int]], copies: list[list[Measured]]
) -> list[ScenarioTally]:
    holders: list[dict[int, int]] = [{} for _ in deal.names]
    for agent, (hand, counts) in enumerate(zip(deal.hands, failures, strict=True)):
        for row, count in zip(hand, counts, strict=False):
            holders[row][agent] = count
    tallies, total = [], math.fsum(deal.weights)
    for name, weight, held, own in zip(deal.names, deal.weights, holders, copies, strict=True):
        ends = np.mean([(one.start, one.answer) for one in own], axis=0).tolist()
        values = (end if math.isfinite(end) else None for end in ends)
        agents = " ".join(map(str, held))
        tallies.append(ScenarioTally(name, weight / total, agents, sum(held.values()), *values))
    return tallies


def _ending(state: RunState, fault: str, nfev: int) -> tuple[int, str]:
    if fault:
        return FAILED, fault
    spent = f"{state.t:,} steps and {nfev:,} queries an agent"
    if state.status == STOPPED:
        saved = " A checkpoint was written." if state.save else " No checkpoint was asked for."
        return STOPPED, f"Stopped {state.reason.phrase} after {spent}.{saved}"
    if state.converged and (tol := state.settings.tol) is not None:
        return FINISHED, f"The error is estimated to be below tol = {tol:g}: {spent}."
    if state.converged:
        return FINISHED, f"The fit has converged, and there is no noise to average: {spent}."
    return FINISHED, f"{SPENT}: {spent}."


def _too_patchy(tallies: list[Tally], penalised: Ints) -> str:
    """A penalty region is part of the problem, so its queries do not count."""
    for agent, tally in enumerate(tallies):
        if tally.lost - penalised[agent] > tally.queries - tally.failures:
            return (
                f"Most of agent {agent}'s queries failed ({tally.failures:,} of {tally.queries:,} "
                "gave NaN or an error), so the answer means little. Mend the objective, or set "
                f"bounds that keep it where it is defined. The last time, {tally.last_failure}"
            )
    return ""


def _penalty_note(found: Floats) -> list[str]:
    values = [f"{value:.10g}" for value in np.unique(found[~np.isnan(found)])[:8]]
    if not values:
        return []
    return [
        f"The objective returned exactly {' or '.join(values)} at several points, far from its "
        "other values. That was taken for a penalty, and those queries for failed ones."
    ]


def _failure_note(tallies: list[Tally]) -> list[str]:
    failures = sum(tally.failures for tally in tallies)
    if not failures:
        return []
    worst = max(range(len(tallies)), key=lambda agent: tallies[agent].failures)
    return [
        f"{failures:,} of {sum(tally.queries for tally in tallies):,} queries failed (NaN, inf or "
        f"an error), {tallies[worst].failures:,} of them on agent {worst}; "
        f"{sum(tally.lost for tally in tallies):,} had no value after their retries."
    ]
