"""The answer and its uncertainty, for one run or several."""

import math
from collections.abc import Sequence

import numpy as np

from mpizo.basics.numbers import measured, whole_margin
from mpizo.report import charts
from mpizo.report.fit_cells import SEARCH_ONLY, has_uncertainty
from mpizo.report.markup import MISSING, MOST_ROWS, Html, join, long_table, note, number, row, tag
from mpizo.report.runs import Entry
from mpizo.result import FAILED, RUNNING, Result
from mpizo.storage.records import PATH, RESULT, Run

_CHARTED_VARIABLES = 25
_PATHS = 12
_ROUNDING = 1e-12
_STDERR = "\N{PLUS-MINUS SIGN} is one standard error. "
_NO_STDERR = "This method gives no standard error: to gauge it, compare runs with other seeds. "


def answer(entry: Entry, run: Run) -> Html:
    """Return the table of one run's variables."""
    result = run.result
    names = result.variables[:MOST_ROWS]
    given = {
        key: [entry.given(j, name, key) for j, name in enumerate(names)]
        for key in ("start", "lower", "upper")
    }
    limits = zip(names, result.x, given["lower"], given["upper"], strict=False)
    labels = [_label(name, x, lower, upper) for name, x, lower, upper in limits]
    columns = {"value": [_value(entry, result, j) for j in range(len(names))]}
    remarks = (_NO_STDERR if result.stderr is None else _STDERR) * (
        result.status not in (FAILED, RUNNING)
    )
    if entry.is_fit and remarks == _STDERR:
        remarks = f"\N{PLUS-MINUS SIGN} is {SEARCH_ONLY} "
    for key, values in given.items():
        if any(value is not None for value in values):
            columns[key] = [Html(number(value, 6)) for value in values]
    apart = np.abs(result.x_local - result.x).max(axis=0)
    apart[apart <= _ROUNDING * np.abs(result.x)] = 0
    if result.agents > 1 and apart.any():
        columns["spread"] = [Html(number(gap, 2)) for gap in apart[:MOST_ROWS]]
        remarks += (
            "The spread is the furthest that an agent's own answer lies from the value. It shows "
            "agreement, not accuracy."
        )
    rows = [row(*cells) for cells in zip(labels, *columns.values(), strict=True)]
    return join(
        [
            long_table(["variable", *columns], rows, len(result.x), RESULT),
            note(remarks),
            charts.profile(result.x, result.stderr) if len(result.x) >= _CHARTED_VARIABLES else "",
        ]
    )


def paths(entry: Entry, run: Run) -> Html:
    """Return a chart for each variable, of the agents' mean iterate from the start on."""
    worked = any(tally.queries > tally.failures for tally in run.tallies)
    if run.path is None or not len(run.path) or not worked:
        return Html()
    result, figures = run.result, []
    queries = np.append(0, result.history["queries"])
    for j, name in enumerate(result.variables[: min(_PATHS, run.path.shape[1])]):
        start, lower, upper = (entry.given(j, name, key) for key in ("start", "lower", "upper"))
        limits = [limit for limit in (lower, upper) if limit is not None]
        first = math.nan if start is None else np.clip(start, lower, upper) if limits else start
        answer = None if result.status in (FAILED, RUNNING) else float(result.x[j])
        logarithmic = bool(entry.given(j, name, "log"))
        path = np.append(first, run.path[:, j])
        figures.append(charts.path(name, queries, path, answer, limits, logarithmic=logarithmic))
    remarks = (
        "The line is the agents' mean iterate. A ring marks the answer, and a dashed line a bound."
    )
    if len(result.x) > _PATHS:
        remarks += f" {PATH} has the first {run.path.shape[1]} variables."
    return (
        join([tag("div", *figures, kind="charts small"), note(remarks)]) if any(figures) else Html()
    )


def answers(entries: Sequence[Entry]) -> Html:
    """Return the runs' answers side by side, matched by the variables' names."""
    header, columns = ["variable"], []
    for place, entry in enumerate(entries):
        if entry.run is not None:
            result = entry.run.result
            header.append(
                charts.keyed(place, entry.label + " (failed)" * (entry.state == "failed"))
            )
            columns.append((entry, result, {name: j for j, name in enumerate(result.variables)}))
    if not columns:
        return Html()
    names = list(dict.fromkeys(name for *_, index in columns for name in index))
    rows = [
        row(name, *(_value(e, r, at[name]) if name in at else MISSING for e, r, at in columns))
        for name in names[: max(100, MOST_ROWS // len(columns))]
    ]
    remarks = _STDERR * any(result.stderr is not None for _, result, _ in columns)
    if any(result.stderr is None for _, result, _ in columns):
        remarks += "The paper's methods give no standard error. "
    if any(has_uncertainty(result) for _, result, _ in columns):
        remarks += (
            "For a finished fit it is the uncertainty from the data, not that of the search. "
        )
    if any(len(index) < len(names) for *_, index in columns):
        remarks += "The runs have different variables; a dash marks one that a run lacks."
    return join([long_table(header, rows, len(names), f"Each {RESULT}"), note(remarks)])


def facts(result: Result) -> dict[str, str]:
    """Return a run's key figures by name."""
    errors = result.history.get("error", np.empty(0))
    return {
        "value": MISSING
        if not math.isfinite(result.fun)
        else measured(result.fun, result.fun_stderr),
        "gain": MISSING if result.gain is None else measured(result.gain, result.gain_stderr),
        "true error": number(errors[-1] if len(errors) else None, 3),
        "queries an agent": f"{result.nfev:,}",
        "agents": f"{result.agents:,}",
        "failed queries": f"{result.failures:,}",
    }


def _label(name: str, x: float, lower: float | None, upper: float | None) -> Html:
    if x not in (lower, upper):
        return join([name])
    remark = "fixed" if lower == upper else "on a bound"
    return join([name, " ", tag("span", remark, kind="badge marked")])


def _value(entry: Entry, result: Result, j: int) -> Html:
    x, spread = float(result.x[j]), 0.0 if result.stderr is None else float(result.stderr[j])
    if entry.given(j, result.variables[j], "integer"):
        spread = whole_margin(spread)
    if result.status == FAILED:
        return join([number(x, 6)])
    if result.covariance is not None:
        spread = math.sqrt(result.covariance[j, j])
    value, sign, margin = measured(x, spread).partition(" \N{PLUS-MINUS SIGN} ")
    return join([tag("b", value if math.isfinite(x) else MISSING), sign, margin])
