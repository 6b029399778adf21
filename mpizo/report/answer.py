"""The answer and its uncertainty, for one run or several."""

import math
from collections.abc import Sequence

import numpy as np

from mpizo.report import charts
from mpizo.report.markup import MISSING, MOST_ROWS, Html, join, long_table, note, number, row, tag
from mpizo.report.runs import Entry
from mpizo.result import FAILED, Result
from mpizo.storage.records import RESULT, Run

_CHARTED_VARIABLES = 25
_STDERR = "\N{PLUS-MINUS SIGN} is one standard error. "
_NO_STDERR = "This method gives no standard error: to gauge it, compare runs with other seeds. "


def answer(entry: Entry, run: Run) -> Html:
    """Return the table of one run's variables, and its key figures."""
    result = run.result
    names = result.variables[:MOST_ROWS]
    given = {
        key: [entry.given(j, name, key) for j, name in enumerate(names)]
        for key in ("start", "lower", "upper")
    }
    limits = zip(names, result.x, given["lower"], given["upper"], strict=False)
    labels = [_label(name, x, lower, upper) for name, x, lower, upper in limits]
    columns = {"value": [_value(result, j) for j in range(len(names))]}
    remarks = (_NO_STDERR if result.stderr is None else _STDERR) * (result.status != FAILED)
    if result.agents > 1:
        apart = np.abs(result.x_local - result.x).max(axis=0)
        columns["spread"] = [Html(number(gap, 2)) for gap in apart[:MOST_ROWS]]
        remarks += (
            "The spread is the furthest that an agent's own answer lies from the value. It shows "
            "agreement, not accuracy."
        )
    for key, values in given.items():
        if any(value is not None for value in values):
            columns[key] = [Html(number(value, 6)) for value in values]
    rows = [row(*cells) for cells in zip(labels, *columns.values(), strict=True)]
    tiles = (
        tag("div", tag("dt", name), tag("dd", text))
        for name, text in facts(result).items()
        if text != MISSING
    )
    return join(
        [
            long_table(["variable", *columns], rows, len(result.x), RESULT),
            note(remarks),
            tag("dl", *tiles, kind="facts"),
            charts.profile(result.x, result.stderr) if len(result.x) >= _CHARTED_VARIABLES else "",
        ]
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
            columns.append((result, {name: j for j, name in enumerate(result.variables)}))
    if not columns:
        return Html()
    names = list(dict.fromkeys(name for _, index in columns for name in index))
    rows = [
        row(name, *(_value(r, index[name]) if name in index else MISSING for r, index in columns))
        for name in names[: max(100, MOST_ROWS // len(columns))]
    ]
    remarks = _STDERR * any(result.stderr is not None for result, _ in columns)
    if any(result.stderr is None for result, _ in columns):
        remarks += "The paper's methods give no standard error. "
    if any(len(index) < len(names) for _, index in columns):
        remarks += "The runs have different variables; a dash marks one that a run lacks."
    return join([long_table(header, rows, len(names), f"Each {RESULT}"), note(remarks)])


def facts(result: Result) -> dict[str, str]:
    """Return a run's key figures by name."""
    errors = result.history.get("error", np.empty(0))
    return {
        "objective (noisy)": number(result.fun, 6),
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


def _value(result: Result, j: int) -> Html:
    x, spread = float(result.x[j]), 0.0 if result.stderr is None else float(result.stderr[j])
    if result.status == FAILED:
        return join([number(x, 6)])
    if not math.isfinite(spread):
        return join([tag("b", number(x, 6)), " \N{PLUS-MINUS SIGN} unknown"])
    if spread <= 0 or not math.isfinite(x):
        return tag("b", number(x, 6))
    # The value ends at the second digit of its standard error.
    decimals = 1 - math.floor(math.log10(spread))
    digits = decimals + 1 + math.floor(math.log10(max(abs(x), spread)))
    if 0 <= decimals <= 8 and digits <= 12:
        value, margin = f"{x:.{decimals}f}", f"{spread:.{decimals}f}"
    else:
        value, margin = number(x, min(digits, 12)), number(spread, 2)
    return join([tag("b", value), f" \N{PLUS-MINUS SIGN} {margin}"])
