"""The few lines that a run prints when it ends."""

import math
import shlex
from pathlib import Path

from mpizo.basics.numbers import measured, plain, whole_margin
from mpizo.cli.plan import Plan
from mpizo.graphs.graphs import plural
from mpizo.result import FAILED, STOPPED, Result

_SHOWN_VARIABLES = 20


def summarise(result: Result, plan: Plan, out: Path | None, processes: int, *, saved: bool) -> str:
    """Return the summary. The answer is given in full if it should have been saved and was not."""
    values = plan.values
    ending = result.message.removesuffix(" ".join(result.warnings)).strip()
    lines = ["The run failed. Its last estimate was:" if result.status == FAILED else ending, ""]
    lines += _variables(result, plan.each("integer", False), whole=out is not None and not saved)
    facts = {}
    if result.fun_stderr is not None:
        facts["value"] = f"{measured(result.fun, result.fun_stderr, '+-')} (measured there)"
    elif math.isfinite(result.fun):
        facts["value"] = f"{result.fun:.6g} (estimated from recent queries)"
    if result.gain is not None:
        facts["gain"] = f"{measured(result.gain, result.gain_stderr, '+-')} over the start"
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
    facts["queries"] = f"{result.nfev:,} an agent; {result.failures:,} failed in all"
    if out is not None and saved:
        shown = out.relative_to(Path.cwd()) if out.is_relative_to(Path.cwd()) else out
        facts["files"] = str(shown)
        alone = processes == 1 and values.keys() & {"simulate", "scenarios"}
        ranks = "" if alone else f" on {plural(result.agents, 'rank')}"
        again = f"run again{ranks} with --out {shlex.quote(str(shown))} --resume"
        if result.status in (STOPPED, FAILED):
            facts["to resume"] = again
        else:
            facts["to extend"] = f"{again} --budget {2 * values['budget']}"
    lines += ["", *(f"{name:<12} {text}" for name, text in facts.items())]
    return "\n".join(lines + [f"warning: {warning}" for warning in result.warnings])


def _variables(result: Result, integer: list[bool], *, whole: bool) -> list[str]:
    count = len(result.x)
    shown = count if whole or count <= _SHOWN_VARIABLES else _SHOWN_VARIABLES // 2
    names = [" ".join(name.split()) for name in result.variables[:shown]]
    width = min(40, max(map(len, names)))
    lines = []
    for j, name in enumerate(names):
        spread = 0.0 if result.stderr is None or result.status == FAILED else result.stderr[j]
        spread = whole_margin(spread) if integer[j] else spread
        # Enough digits that rounding stays below the uncertainty.
        ratio = abs(result.x[j]) / spread if spread > 0 else 0.0
        digits = 17 if whole else int(min(10, max(6, math.log10(ratio + 1) + 2)))
        value = plain(result.x[j], digits)
        size = plain(spread, 2) if math.isfinite(spread) else "unknown"
        margin = f" +- {size}" if spread > 0 else ""
        lines.append(f"  {name:<{width}} = {' ' * bool(result.x[j] >= 0)}{value}{margin}")
    if shown < count:
        lines.append(f"  ... and {count - shown:,} more; with --out, result.json holds them all")
    return lines
