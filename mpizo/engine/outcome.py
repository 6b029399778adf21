"""Put the result together once the loop has ended."""

import math
from typing import Any, NamedTuple

import numpy as np

from mpizo.basics.arrays import Floats, Ints
from mpizo.engine import fit, limits
from mpizo.engine.supervisor import Supervisor
from mpizo.graphs.topology import Topology
from mpizo.methods.base import Context, Solver, Standing
from mpizo.network.world import World
from mpizo.oracle.gateway import Oracle
from mpizo.oracle.measurements import Measured
from mpizo.oracle.scenarios import Deal
from mpizo.result import (
    FAILED,
    FINISHED,
    RUNNING,
    SPENT,
    STOPPED,
    LimitTally,
    Misfit,
    Outcome,
    Result,
    ScenarioTally,
    Tally,
)

_UNMEASURED = "No query was left to measure the limits at x. Give a larger budget."


class _Part(NamedTuple):
    """What one process knows of its agents."""

    tallies: list[Tally]
    answers: Floats
    fault: str
    penalties: Floats
    hits: Ints
    missed: str
    failures: list[list[int]]
    measured: list[list[Measured]]
    standing: Standing | None


def conclude(
    supervisor: Supervisor,
    solver: Solver,
    context: Context,
    world: World,
    topology: Topology | None,
    notes: list[str],
) -> Outcome:
    """Return the outcome. `topology` and `notes` are rank 0's."""
    space, network, oracle = context.space, context.network, context.oracle
    t, x = supervisor.t, supervisor.x

    supervisor.history.finish(t, x)
    own = space.present(solver.own_answers(t, x))
    means = network.mean(np.column_stack([solver.own_values(), x]))
    answer = solver.conclude(t, x)
    stderr = None if answer.stderr is None else space.present_errors(answer.x, answer.stderr)
    missed = supervisor.sign_off(space.present(answer.x))
    here = _tallies(supervisor, oracle, answer.start_values, answer.answer_values)
    penalties = oracle.losses.penalties
    part = _Part(
        here,
        own,
        oracle.fault,
        penalties.found,
        penalties.hits,
        missed,
        _held(supervisor, here),
        _measured(supervisor, here),
        answer.standing,
    )
    gathered = world.gather(part)
    tallies = [tally for part in gathered for tally in part.tallies]
    limited: list[LimitTally] = []
    scenarios: list[ScenarioTally] = []
    misfits: list[Misfit] = []
    confounded = [tuple(space.names[space.free[j]] for j in group) for group in answer.confounded]

    verdict = None
    if topology is not None:
        names = [f"agent {name}" for name in topology.names]
        deal = supervisor.deal or Deal(names, [1.0] * world.agents, world.agents)
        copies = limits.by_scenario(deal, [own for part in gathered for own in part.measured])
        if supervisor.deal is not None:
            scenarios = _by_scenario(
                deal, [own for part in gathered for own in part.failures], copies
            )
        if context.goal is not None and (standings := [p.standing for p in gathered if p.standing]):
            limited = limits.tallies(context.goal.limits, deal, copies, standings)
        faults = [part.fault for part in gathered]
        found = np.concatenate([part.penalties for part in gathered])
        hits = np.concatenate([part.hits for part in gathered])
        doubts = [doubt for doubt in (_too_patchy(tallies, hits), answer.fault) if doubt]
        if supervisor.status != STOPPED:  # A stopped run may yet come right, so it stays resumable.
            faults += doubts
        fault = next((fault for fault in faults if fault), "")
        measured: dict[str, Any] = {}
        if not fault and supervisor.status == FINISHED:
            measured["outputs"], measured["outputs_stderr"] = limits.outputs(copies)
            if context.goal is not None and context.goal.residuals:
                misfits = fit.misfits(deal, copies)
            if context.goal is not None and context.goal.limits:
                measured["feasible"] = all(one.holds for one in limited) if limited else None
                fault = limits.conflict(limited) if limited else _UNMEASURED
        nfev = max(tally.queries for tally in tallies)
        status, ending = _ending(supervisor, fault, nfev)
        doubts += [
            *_penalty_note(supervisor.sign * found),
            *_failure_note(tallies),
            *answer.warnings,
            *fit.warnings(confounded),
            *[f"The call for the answer's files failed: {p.missed}" for p in gathered if p.missed][
                :1
            ],
        ]
        if supervisor.tol is not None and status == FINISHED and not supervisor.converged:
            doubts.append(f"The error could not be shown to be below tol = {supervisor.tol:g}.")
        warnings = (*notes, *(() if fault else doubts))
        failures = sum(tally.failures for tally in tallies)
        verdict = (status, ending, warnings, nfev, failures, topology.names, measured)
    verdict = world.share(verdict)
    assert verdict is not None
    status, ending, warnings, nfev, failures, nodes, measured = verdict

    if stderr is not None and status == FAILED:
        stderr[space.free] = np.inf
    sound = t > 0 and (status != FAILED or measured.get("feasible") is False)
    fun = means[0] if answer.fun is None else answer.fun
    measured = measured | {
        name: float(value)
        for name in ("fun_stderr", "gain", "gain_stderr")
        if sound and (value := getattr(answer, name)) is not None
    }
    if sound and answer.covariance is not None:
        measured["covariance"] = fit.present(space, answer.x, answer.covariance)
    history, path = supervisor.history.table(answer.x)
    result = Result(
        x=space.present(answer.x),
        stderr=stderr,
        fun=supervisor.sign * float(fun) if sound else np.nan,
        success=status == FINISHED,
        status=status,
        message=" ".join((ending, *warnings)),
        warnings=warnings,
        nfev=nfev,
        nit=t,
        failures=failures,
        x_last=space.present(means[1:]),
        x_local=own,
        rho=network.outline.rho,
        rounds=network.gossip.rounds,
        agents=world.agents,
        nodes=nodes,
        variables=space.names,
        seed=context.seed,
        history=history,
        maximize=supervisor.sign < 0,
        **measured,
    )
    answers = [row for part in gathered for row in part.answers]
    excess = supervisor.history.excess()
    residuals = fit.by_row(supervisor.deal, world.local, supervisor.measurements.residuals)
    of_fit = misfits, confounded, residuals
    return Outcome(result, topology, tallies, answers, path, scenarios, limited, excess, *of_fit)


def snapshot(
    supervisor: Supervisor,
    solver: Solver,
    context: Context,
    world: World,
    topology: Topology | None,
) -> Outcome | None:
    """Return the run so far on rank 0, and leave it undisturbed. All processes must call this."""
    space, t, x = context.space, supervisor.t, supervisor.x
    values = solver.own_values()
    here = _tallies(supervisor, context.oracle, None, values)
    gathered = world.gather((here, solver.own_answers(t, x), x, values))
    if topology is None:
        return None
    tallies = [tally for part in gathered for tally in part[0]]
    answers, iterates, values = (np.concatenate([part[k] for part in gathered]) for k in (1, 2, 3))
    history, path = supervisor.history.table()
    nfev = max(tally.queries for tally in tallies)
    result = Result(
        x=space.present(answers.mean(axis=0)),
        stderr=None,
        fun=supervisor.sign * float(values.mean()),
        success=False,
        status=RUNNING,
        message=f"Under way: {t:,} steps and {nfev:,} queries an agent so far.",
        warnings=(),
        nfev=nfev,
        nit=t,
        failures=sum(tally.failures for tally in tallies),
        x_last=space.present(iterates.mean(axis=0)),
        x_local=space.present(answers),
        rho=topology.rho,
        rounds=context.network.gossip.rounds,
        agents=world.agents,
        nodes=topology.names,
        variables=space.names,
        seed=context.seed,
        history=history,
        maximize=supervisor.sign < 0,
    )
    return Outcome(
        result, topology, tallies, list(result.x_local), path, excess=supervisor.history.excess()
    )


def _tallies(
    supervisor: Supervisor, oracle: Oracle, start: Floats | None, answer: Floats | None
) -> list[Tally]:
    def value(values: Floats | None, i: int) -> float | None:
        if values is None or not np.isfinite(values[i]):
            return None
        return supervisor.sign * float(values[i] / shares[i])

    losses, shares = oracle.losses, oracle.shares
    columns = (oracle.calls, losses.failures, losses.lost, oracle.seconds, supervisor.waited)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [
        Tally(
            calls,
            failures,
            lost,
            busy,
            idle,
            losses.reasons.get(i, ""),
            value(start, i),
            value(answer, i),
        )
        for i, (calls, failures, lost, busy, idle) in enumerate(rows)
    ]


def _held(supervisor: Supervisor, tallies: list[Tally]) -> list[list[int]]:
    """Return, for each agent here, each scenario's failures."""
    if (means := supervisor.means) is None:
        return [[tally.failures] for tally in tallies]
    return list(means.failures.tolist())


def _measured(supervisor: Supervisor, tallies: list[Tally]) -> list[list[Measured]]:
    """Return, for each agent here, what a final check has measured in each scenario."""
    held = supervisor.measurements.by_agent()
    if supervisor.status != FINISHED:
        held = [[Measured() for _ in own] for own in held]
    if supervisor.means is not None:
        return held
    ends = np.array([(t.start_value, t.answer_value) for t in tallies], float).tolist()
    return [[own._replace(start=a, answer=b)] for (own,), (a, b) in zip(held, ends, strict=True)]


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


def _ending(supervisor: Supervisor, fault: str, nfev: int) -> tuple[int, str]:
    if fault:
        return FAILED, fault
    spent = f"{supervisor.t:,} steps and {nfev:,} queries an agent"
    if supervisor.status == STOPPED:
        saved = " A checkpoint was written." if supervisor.save else " No checkpoint was asked for."
        return STOPPED, f"Stopped {supervisor.reason.phrase} after {spent}.{saved}"
    if supervisor.converged and supervisor.tol is None:
        return FINISHED, f"The fit has converged, and there is no noise to average: {spent}."
    if supervisor.converged:
        return FINISHED, f"The error is estimated to be below tol = {supervisor.tol:g}: {spent}."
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
