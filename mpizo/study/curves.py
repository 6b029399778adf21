"""Means over the trials, fitted slopes and their 95% confidence intervals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.study.design import Measure, Point


class Interval(NamedTuple):
    """An estimate with its limits, which are NaN after a single trial."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Curve:
    """One series of one measure. `slope` is that of log(mean) against log(x), if it is fitted."""

    measure: Measure
    series: str
    means: dict[float | str, Interval]
    trials: int
    slope: Interval | None

    @property
    def claim(self) -> float | None:
        return self.measure.claims.get(self.series)


def summarise(points: Iterable[Point]) -> list[Curve]:
    """Return the curves, measure by measure. Each x must list its trials in the same order."""
    found: dict[Measure, dict[str, dict[float | str, list[float]]]] = {}
    for measure, series, x, value in points:
        found.setdefault(measure, {}).setdefault(series, {}).setdefault(x, []).append(value)
    return [
        _curve(measure, series, values)
        for measure, panel in found.items()
        for series, values in panel.items()
    ]


def _curve(measure: Measure, series: str, values: dict[float | str, list[float]]) -> Curve:
    table = np.array(list(values.values()))
    means = table.mean(axis=1)
    # To first order, log(mean) scatters like the mean of these. That keeps the limits positive,
    # and allows for the points of one trial being correlated.
    relative = table / np.where(means > 0, means, 1)[:, None]
    intervals = {}
    for x, mean, shares in zip(values, means.tolist(), relative, strict=True):
        factor = math.exp(_margin(shares))
        intervals[x] = Interval(mean, mean / factor, mean * factor)
    slope = None
    if series in measure.claims and len(values) > 1 and (means > 0).all():
        logs = np.log(np.array(list(values), dtype=np.float64))
        weights = (logs - logs.mean()) / (len(logs) * logs.var())
        fitted, margin = float(weights @ np.log(means)), _margin(weights @ relative)
        slope = Interval(fitted, fitted - margin, fitted + margin)
    return Curve(measure, series, intervals, table.shape[1], slope)


def _margin(sample: Floats) -> float:
    """Return half the width of Student's interval for the sample's mean."""
    from scipy.special import stdtrit

    n = len(sample)
    return float(stdtrit(n - 1, 0.975) * sample.std(ddof=1) / math.sqrt(n)) if n > 1 else math.nan
