"""Recognise the constant that a wrapper returns when its simulator fails, such as 1e10 or 9999.

Staircases, plateaus, clipped and symmetric objectives repeat values too. So the less a value looks
typed in, the further it must lie from the others, and the more those must vary.
"""

import math
import re
import sys
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Names, Stateful
from mpizo.oracle.batch import Batch
from mpizo.oracle.values import LARGEST

_SMALLEST = 99.0  # A smaller constant is as likely to be a true value, such as an error rate.
_WINDOW = 16  # The recent working values that each agent keeps.
_MOST_PENALTIES = 4
# How many times larger a penalty is: than recent values, if it is a customary one like 9999; than
# all so far, if it is merely round, like 500; and than all so far, if it is neither.
_CUSTOMARY_RATIO, _ROUND_RATIO, _ANY_RATIO = 1.5, 4.0, 100.0
_DISTINCT = 0.6  # A symmetric objective returns each value twice, and a staircase more often.
_BEYOND_COUNTS = 1e9  # Even an objective of whole numbers does not jump to a round one this large.
_FIRST_LOOKS, _LEAST_GAP, _WIDEST_GAP = 4, 64, 1024  # In steps, between looks at ordinary values.
_TYPE_LIMITS = {
    *(float(2**bits - less) for bits in (15, 16, 31, 32, 53, 63, 64) for less in (0, 1)),
    float(np.finfo(np.float32).max),
    sys.float_info.max,
}


class Penalties(Stateful):
    """Each agent's evidence, from its own values alone.

    Attributes:
        found: the penalties that each agent has recognised, then NaN.
        hits: each agent's queries that were lost to a penalty.
        alarm: a batch needs `inspect` if one of its values is larger than this in size.
        least_alarm: the least of those.
    """

    per_agent: ClassVar[Names] = {
        **{name: name for name in ("found", "hits", "alarm")},
        "recent": "_recent",
        "largest": "_largest",
        "suspects": "_suspects",
    }

    def __init__(self, agents: int) -> None:
        self.found = np.full((agents, _MOST_PENALTIES), np.nan)
        self.hits, self.alarm = np.zeros(agents, int), np.zeros(agents)
        self._recent, self._largest = np.full((agents, _WINDOW), np.nan), np.zeros(agents)
        # The value; its queries; its batches; whether a pair had it on one side only; and where.
        self._suspects = np.zeros((agents, 5))
        self.restored()

    def restored(self) -> None:
        self.least_alarm = min(float(self.alarm.min()), LARGEST)

    def note_huge(self, i: int, value: float) -> bool:
        """Take note of a value too large to work with. Return whether it can be a penalty."""
        if not (math.isfinite(value) and is_customary(value)):
            return False
        if value == self._suspects[i, 0]:
            self.convict(i, value)
        self._suspects[i] = value, 1, 1, 0, np.nan
        return True

    def inspect(self, i: int, values: Floats, batch: Batch) -> tuple[Bools, Bools]:
        """Return which of agent `i`'s values in this batch are penalties, and which surely work."""
        sizes = np.abs(values)
        penalised = sizes >= LARGEST
        for known in self.found[i].tolist():
            if not math.isnan(known):
                penalised |= values == known
        working = ~(penalised | np.isnan(values))
        while (sizes := np.where(working, sizes, 0)).max() >= _SMALLEST:
            value = values.item(sizes.argmax())
            same = values == value
            working &= ~same
            if not self._is_penalty(i, value, same, values[working], batch):
                break
            penalised |= same
        if len(new := values[working]):
            self._recent[i] = np.concatenate([self._recent[i], new])[-_WINDOW:]
            self._largest[i] = max(self._largest[i], np.abs(new).max())
        level = np.fmax.reduce(np.abs(self._recent[i]), initial=0)
        alarm = max(_SMALLEST, _CUSTOMARY_RATIO * level)
        self.alarm[i] = np.nextafter(np.fmin.reduce(np.abs(self.found[i]), initial=alarm), 0)
        return penalised, working

    def _is_penalty(self, i: int, value: float, same: Bools, rest: Floats, batch: Batch) -> bool:
        """Judge the batch's most extreme value, which `same` marks, against the `rest`."""
        customary = is_customary(value)
        suspect = self._suspects[i]
        if value != suspect[0]:
            if not customary and suspect[1] > 1 and abs(suspect[0]) > abs(value):
                self._largest[i] = max(self._largest[i], abs(value))
                return False
            if not is_customary(float(suspect[0])):
                self._largest[i] = max(self._largest[i], abs(suspect[0]))
            suspect[:] = value, 0, 0, 0, np.nan
        point = batch.point(i, int(same.argmax()))
        place = (point * np.cos(np.arange(len(point)))).sum()
        lopsided = bool(suspect[3] or (same[::2] != same[1::2]).any())
        queries, batches = suspect[1] + same.sum(), suspect[2] + (place != suspect[4])
        suspect[1:] = queries, batches, lopsided, place

        recent = np.concatenate([self._recent[i], rest])[-max(_WINDOW, len(rest)) :]
        recent = recent[~np.isnan(recent) & (recent != value)]
        # A symmetric objective has its repeats on both sides of a pair. So has a step deep inside
        # a failing region, but that one has no other values.
        if not len(recent) or not (lopsided or batches > 1 or not len(rest)):
            return False
        level = float(np.abs(recent).max())
        largest, varied = max(level, float(self._largest[i])), _vary(recent)
        if customary:
            beyond_doubt = abs(value) >= _BEYOND_COUNTS or _digits(value).startswith("999")
            extreme = (varied or beyond_doubt) and abs(value) >= _CUSTOMARY_RATIO * level
        elif len(_digits(value)) == 1 or _digits(value) == "99":
            # A round floor may well be the true minimum of a clipped objective.
            ratio = _ROUND_RATIO if value > 0 else _ANY_RATIO
            extreme = varied and queries > 1 and abs(value) >= ratio * largest
        else:
            recurs = lopsided and batches > 1 and queries > 2
            extreme = varied and recurs and abs(value) >= _ANY_RATIO * largest
        if extreme and queries > 1:
            self.convict(i, value)
        # A customary penalty is held back even the first time, as one can wreck a run.
        return bool(extreme)

    def convict(self, i: int, value: float) -> None:
        """Take `value` for a penalty of agent `i` from now on."""
        if value not in self.found[i]:
            vacant = np.flatnonzero(np.isnan(self.found[i]))
            self.found[i, vacant[0] if len(vacant) else -1] = value
        self._suspects[i] = 0


def is_sampled(t: int) -> bool:
    """Tell whether step `t`'s values are looked at even if they raise no alarm.

    They change ever more slowly, so four looks will do each time that the steps double.
    """
    if t % _LEAST_GAP:
        return t <= _FIRST_LOOKS
    return t % min(1 << (t.bit_length() - 3), _WIDEST_GAP) == 0


def working_limit(value: float) -> float:
    """Return the size that other values must keep below for this one to be a penalty, or 0."""
    if not (_SMALLEST <= abs(value) < LARGEST):
        return 0.0
    if is_customary(value):
        return abs(value) / _CUSTOMARY_RATIO
    return value / _ROUND_RATIO if value > 0 and len(_digits(value)) == 1 else 0.0


def _digits(value: float) -> str:
    """Return the significant digits of the shortest decimal form."""
    return re.sub(r"e.*|\D", "", repr(value)).strip("0")


def is_customary(value: float) -> bool:
    """Tell whether a programmer would choose this number to stand for "very bad"."""
    size, digits = abs(value), _digits(value)
    nines = size >= 999 and not digits.strip("9")
    return nines or (size >= 1e5 and len(digits) <= 2) or size in _TYPE_LIMITS


def _vary(values: Floats) -> bool:
    """Tell whether these look like values of a noisy or smooth function, and of no staircase."""
    if len(np.unique(values)) <= _DISTINCT * len(values) or (values == np.round(values)).all():
        return False
    return len(values) > 2 or bool((values != np.round(values, 6)).any())
