"""What a study is made of."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True)
class Measure:
    """A positive quantity against another: one panel of a study's figure.

    Attributes:
        claims: for the series that get a fitted slope, the exponent in the paper's upper bound,
            or None where it has none.
    """

    name: str
    against: str
    claims: Mapping[str, float | None] = field(default_factory=dict, compare=False)


class Point(NamedTuple):
    """One trial's value. Every trial of a case must give the same measures, series and x."""

    measure: Measure
    series: str
    x: float | str
    value: float


class Case(NamedTuple):
    """The work that a rank takes on at a time: `run(seed)`, which makes `queries` an agent."""

    queries: int
    run: Callable[[int], Iterable[Point]]


@dataclass(frozen=True)
class Study:
    """An experiment. `cases(quick)` are each run once a trial, all with that trial's seed."""

    name: str
    summary: str
    trials: int
    cases: Callable[[bool], Iterable[Case]]
