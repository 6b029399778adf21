"""A study's curves as a CSV file, as lines for the terminal and as a figure."""

import csv
import io
import math
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from mpizo.report.charts import COLOURS, dress
from mpizo.study.curves import Curve, Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERSION = 1
_HEADER = (
    *("measure", "series", "against", "x", "mean", "low", "high"),
    *("slope", "slope_low", "slope_high", "paper_slope", "trials", "seed", "version"),
)
_MARKERS = "osD^v"


def as_csv(curves: Sequence[Curve], seed: int) -> bytes:
    """Return a row for each point of each curve. A number that does not apply is left empty."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_HEADER)
    for curve in curves:
        names = (curve.measure.name, curve.series, curve.measure.against)
        fit = (*(curve.slope or [None] * 3), curve.claim)
        for x, mean in curve.means.items():
            numbers = map(_cell, (x, *mean, *fit))
            writer.writerow([*names, *numbers, curve.trials, seed, _VERSION])
    return text.getvalue().encode()


def _cell(value: float | str | None) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None or math.isnan(value) else f"{value:.8g}"


def as_text(curves: Sequence[Curve]) -> str:
    """Return each curve's slope where it has one, and otherwise its means."""
    lines = []
    for measure, group in groupby(curves, lambda curve: curve.measure):
        lines.append(f"  {measure.name}, against {measure.against}")
        for curve in group:
            if curve.slope is None:
                parts = [f"{_cell(x)}: {_span(mean, '.3g')}" for x, mean in curve.means.items()]
            else:
                claim = "" if curve.claim is None else f"; the paper's bound has {curve.claim:.2f}"
                parts = [f"slope {_span(curve.slope, '.2f')}{claim}"]
            lines += [f"    {'' if k else curve.series:<18}{part}" for k, part in enumerate(parts)]
    return "\n".join(lines)


def _span(interval: Interval, form: str) -> str:
    value, low, high = (format(number, form) for number in interval)
    return value if math.isnan(interval.low) else f"{value} ({low} to {high})"


def as_png(curves: Sequence[Curve], title: str) -> bytes:
    """Return a panel for each measure. This needs Matplotlib."""
    from matplotlib.figure import Figure

    panels = [list(group) for _, group in groupby(curves, lambda curve: curve.measure)]
    columns = min(len(panels), 3 if len(panels) > 4 else 2)
    rows = math.ceil(len(panels) / columns)
    width, height = (4.2, 3.2) if len(panels) > 1 else (7.5, 4.2)
    figure = Figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")
    figure.suptitle(title, fontsize=10)
    for index, panel in enumerate(panels, 1):
        _panel(figure.add_subplot(rows, columns, index), panel)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def _panel(ax: "Axes", curves: Sequence[Curve]) -> None:
    labels = [x for x in curves[0].means if isinstance(x, str)]
    ax.set(xscale="linear" if labels else "log", yscale="log", xlabel=curves[0].measure.against)
    ax.set_title(curves[0].measure.name, fontsize=10)
    for k, curve in enumerate(curves):
        mean, low, high = np.array(list(curve.means.values())).T
        aside = (k - (len(curves) - 1) / 2) / (len(curves) + 3)
        x = np.arange(len(mean)) + aside if labels else np.array(list(curve.means))
        label, colour = curve.series, COLOURS[k]
        if curve.slope is not None:
            label += f": {curve.slope.value:.2f}"
            if curve.claim is not None:
                label += f" (bound {curve.claim:.2f})"
                ax.plot(x, mean[-1] * (x / x[-1]) ** curve.claim, ":", color=colour, linewidth=1)
        form = _MARKERS[k] + "-" * (not labels)
        # As lists: Matplotlib takes an array of one entry for a number, and NumPy 2.3 then warns.
        bars = np.array([mean - low, high - mean]).tolist()
        ax.errorbar(x, mean, bars, fmt=form, ms=4, color=colour, label=label)
    if labels:
        ax.set_xticks(range(len(labels)), labels)
    ax.legend(fontsize=8, framealpha=0.7, edgecolor="none")
    dress(ax)
