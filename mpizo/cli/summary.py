"""The few lines that a run prints when it ends."""

import math
import shlex
import textwrap
from pathlib import Path

import numpy as np

from mpizo.basics.numbers import measured, plain, whole_margin
from mpizo.cli.plan import Plan
from mpizo.graphs.graphs import plural
from mpizo.report import fit_cells
from mpizo.report.limit_cells import LIMIT_COLUMNS, broke_limits, limit_cells
from mpizo.result import FAILED, STOPPED, LimitTally, Outcome, Result, ScenarioTally
from mpizo.storage.records import ANSWER, FIT, SCENARIOS

_SHOWN_VARIABLES, _SHOWN_SCENARIOS, _MOST_DIGITS = 20, 16, 10
_ROUNDING, _LEAST_SIZE = 1e-13, 1e-130  # Of a value; and what a value of 0 counts as.
_UNSEEN = 1e-6  # Of a variable's size: an error that its six digits would not show.
_PROSE_WIDTH = 80


def summarise(
    outcome: Outcome, plan: Plan, out: Path | None, processes: int, *, saved: bool
) -> str:
    """Return the summary. The answer is given in full if it should have been saved and was not."""
    result, values = outcome.result, plan.values
    exact = _is_exact(result)
    ending = result.message.removesuffix(" ".join(result.warnings)).strip()
    if result.status == FAILED:
        ending = "The run failed. Its last estimate was:"
        ending = (
            "The limits were not met. The nearest point was:"
            if result.feasible is False
            else ending
        )
    lines = [ending, ""]
    whole = out is not None and not saved
    if fit_cells.has_uncertainty(result):
        lines += _parameters(outcome, plan, whole=whole)
    else:
        lines += _variables(result, plan, whole=whole)
        if plan.is_fit and any(" +- " in line for line in lines[2:]):
            lines += _prose(f"+- is {fit_cells.SEARCH_ONLY}")
    lines += _limits(outcome.limits) + _outputs(result)
    lines += _misfits(outcome, plan) or _scenarios(outcome.scenarios, plan)
    facts = {}
    if exact:
        facts["value"] = f"{plain(result.fun, _MOST_DIGITS)} (measured there, with no noise)"
    elif result.fun_stderr is not None:
        facts["value"] = f"{measured(result.fun, result.fun_stderr, '+-')} (measured there)"
    elif math.isfinite(result.fun):
        facts["value"] = f"{result.fun:.6g} (estimated from recent queries)"
    if "value" in facts and values.get("aggregate") == "worst":
        facts["value"] += ", in the worst scenario"
    elif "value" in facts and plan.is_fit:
        facts["value"] += ", the mean sum of squares" if plan.rows > 1 else ", the sum of squares"
    if result.gain is not None:
        error = None if exact else result.gain_stderr
        facts["gain"] = f"{measured(result.gain, error, '+-')} over the start"
        facts["gain"] += ", which broke a limit" * broke_limits(outcome.excess)
    if result.nit and "error" in result.history:
        facts["true error"] = f"{result.history['error'][-1]:.3g}"
    if plan.problem is not None:
        facts["problem"] = f"{values['problem']} (built in)"
    if (noise := plan.settings.noise) is not None:
        facts["added noise"] = f"{noise.name}, sigma {noise.sigma:g}"
    facts["method"] = f"{values['method']}, seed {result.seed}"
    graph = Path(values.get("graph", values["weights"])).name
    facts["network"] = (
        f"{plural(result.agents, 'agent')}, graph {graph}, rho {result.rho:.6g}, "
        f"{plural(result.rounds, 'round')} a step"
    )
    each = " for each scenario that it holds" * bool(plan.deal and plan.deal.pools)
    facts["queries"] = f"{result.nfev:,} an agent{each}; {result.failures:,} failed in all"
    if out is not None and saved:
        shown = out.relative_to(Path.cwd()) if out.is_relative_to(Path.cwd()) else out
        facts["files"] = str(shown)
        if (out / ANSWER).is_dir() and result.success:
            facts["files"] += f"; the program's own at the answer are in {shown / ANSWER}"
        if outcome.misfits and (out / FIT).is_dir():
            facts["residuals"] = str(shown / FIT)
        by_default = "scenarios" in values and plan.rows == plan.agents
        alone = processes == 1 and ("simulate" in values or by_default)
        ranks = "" if alone else f" on {plural(result.agents, 'rank')}"
        again = f"run again{ranks} with --out {shlex.quote(str(shown))} --resume"
        if result.status in (STOPPED, FAILED):
            facts["to resume"] = again
        elif not (plan.is_fit and fit_cells.has_converged(result)):
            facts["to extend"] = f"{again} --budget {2 * values['budget']}"
    lines += ["", *(f"{name:<12} {text}" for name, text in facts.items())]
    return "\n".join(lines + [f"warning: {warning}" for warning in result.warnings])


def _is_exact(result: Result) -> bool:
    """Tell whether repeated queries at the answer differed by no more than rounding."""
    size = abs(result.fun) + abs(result.gain or 0) + _LEAST_SIZE
    return result.fun_stderr is not None and result.fun_stderr <= _ROUNDING * size


def _table(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        f"  {name:<{first}}  " + "  ".join(map(str.rjust, rest, widths)) for name, *rest in rows
    ]


def _prose(*paragraphs: str) -> list[str]:
    wrapped = (textwrap.wrap(text, _PROSE_WIDTH - 2, break_on_hyphens=False) for text in paragraphs)
    return ["", *(f"  {line}" for lines in wrapped for line in lines)]


def _parameters(outcome: Outcome, plan: Plan, *, whole: bool) -> list[str]:
    """Return the table of a fit's parameters, and what it means."""
    result, count = outcome.result, len(outcome.result.x)
    defaults = {"lower": None, "upper": None, "log": False, "integer": False}
    variables = list(map(fit_cells.Variable, *(plan.each(*pair) for pair in defaults.items())))
    fitted = fit_cells.Parameters(result, variables, outcome.misfits, outcome.confounded, "+-")
    shown = count if whole or count <= _SHOWN_VARIABLES else _SHOWN_VARIABLES // 2
    rows, remarks = [fit_cells.PARAMETER_COLUMNS], [""]
    for j, name in enumerate(result.variables[:shown]):
        value, *errors = fitted.cells(j)
        rows.append([" ".join(name.split()), plain(result.x[j], 17) if whole else value, *errors])
        remarks.append(" ".join(fitted.remark(j).split()))
    lines = [f"{line}  {end}".rstrip() for line, end in zip(_table(rows), remarks, strict=True)]
    if shown < count:
        lines.append(f"  ... and {count - shown:,} more; with --out, result.json holds them all")
    return lines + _prose(*fitted.notes(limited=any(limit.binds for limit in outcome.limits)))


def _misfits(outcome: Outcome, plan: Plan) -> list[str]:
    """Return a table of each scenario's misfit, or of many the worst, if any was measured."""
    misfits = outcome.misfits
    if all(misfit.answer is None for misfit in misfits):
        return []
    shown = list(range(len(misfits)))
    if len(misfits) > _SHOWN_SCENARIOS:
        shown = fit_cells.worst_first(misfits)[: _SHOWN_SCENARIOS // 2]
    weighted = "scenario_weight" in plan.values
    kind = "scenario" if plan.deal else "agent"
    rows = [[kind, *["weight"] * weighted, "residuals", "misfit at the start", "at the answer"]]
    for row in shown:
        own = misfits[row]
        weight = [plain(outcome.scenarios[row].weight, 3)] if weighted else []
        ends = ("-" if size is None else plain(size, 4) for size in (own.start, own.answer))
        rows.append([" ".join(own.scenario.split())[:40], *weight, f"{own.count:,}", *ends])
    lines = _table(rows)
    if more := len(misfits) - len(shown):
        lines.append(f"  ... and {more:,} that fit better; with --out, result.json holds them all")
    return ["", *lines, *_prose(fit_cells.MISFIT)]


def _limits(limits: list[LimitTally]) -> list[str]:
    """Return a table of the limits. Of many, those that are broken or bind come first."""
    if not limits:
        return []
    shown = limits
    if len(limits) > _SHOWN_SCENARIOS:
        shown = sorted(limits, key=lambda limit: (limit.holds, not limit.binds))[:_SHOWN_SCENARIOS]
    rows = [
        LIMIT_COLUMNS,
        *(limit_cells(limit, "+-", feasible=all(one.holds for one in limits)) for limit in shown),
    ]
    lines = _table([[" ".join(cell.split())[:60] for cell in row] for row in rows])
    if more := len(limits) - len(shown):
        lines.append(f"  ... and {more:,} more; with --out, result.json holds them all")
    return ["", *lines]


def _outputs(result: Result) -> list[str]:
    """Return a table of each output's range over the scenarios."""
    known = {name: own[np.isfinite(own)] for name, own in result.outputs.items()}
    rows = [
        [name[:40], plain(own.min(), 6), plain(own.max(), 6)]
        for name, own in known.items()
        if own.size
    ]
    if not rows or list(known) == ["cost"]:
        return []
    alike = all(low == high for _, low, high in rows)
    rows = [["output", "at the answer", ""] if alike else ["output", "lowest", "highest"], *rows]
    lines = _table([row[: 3 - alike] for row in rows[: 1 + _SHOWN_SCENARIOS]])
    if (more := len(rows) - len(lines)) > 0:
        lines.append(f"  ... and {more:,} more; with --out, result.json holds them all")
    return ["", *lines]


def _scenarios(tallies: list[ScenarioTally], plan: Plan) -> list[str]:
    """Return a table of the scenarios that count most, if there are values for it."""
    if all(tally.answer_value is None for tally in tallies):
        return []
    shown = tallies
    if len(tallies) > _SHOWN_SCENARIOS:
        shown = sorted(tallies, key=lambda t: -abs(t.weight * (t.answer_value or 0)))
        shown = shown[: _SHOWN_SCENARIOS // 2]
    rows = [["scenario", "weight", "at the start", "at the answer"]]
    for tally in shown:
        ends = ("-" if v is None else plain(v, 6) for v in (tally.start_value, tally.answer_value))
        rows.append([" ".join(tally.scenario.split())[:40], plain(tally.weight, 3), *ends])
    if "scenario_weight" not in plan.values:
        rows = [[name, *ends] for name, _, *ends in rows]
    lines = _table(rows)
    if more := len(tallies) - len(shown):
        lines.append(f"  ... and {more:,} that add less; with --out, {SCENARIOS} holds them all")
    return ["", *lines]


def _variables(result: Result, plan: Plan, *, whole: bool) -> list[str]:
    count, integer, start = len(result.x), plan.each("integer", False), plan.each("x0", 0.0)
    shown = count if whole or count <= _SHOWN_VARIABLES else _SHOWN_VARIABLES // 2
    names = [" ".join(name.split()) for name in result.variables[:shown]]
    width = min(40, max(map(len, names)))
    lines = []
    for j, name in enumerate(names):
        spread = 0.0 if result.stderr is None or result.status == FAILED else result.stderr[j]
        spread = whole_margin(spread) if integer[j] else spread
        if _is_exact(result) and spread < _UNSEEN * max(abs(result.x[j]), abs(start[j]) or 1):
            spread = 0.0
        # Enough digits that rounding stays below the uncertainty.
        ratio = abs(result.x[j]) / spread if spread > 0 else 0.0
        digits = 17 if whole else int(min(_MOST_DIGITS, max(6, math.log10(ratio + 1) + 2)))
        value = plain(result.x[j], digits)
        size = plain(spread, 2) if math.isfinite(spread) else "unknown"
        margin = f" +- {size}" if spread > 0 else ""
        lines.append(f"  {name:<{width}} = {' ' * bool(result.x[j] >= 0)}{value}{margin}")
    if shown < count:
        lines.append(f"  ... and {count - shown:,} more; with --out, result.json holds them all")
    return lines
