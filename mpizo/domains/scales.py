"""Variables that methods do not see as the user does: logarithmic and integer ones."""

from collections.abc import Sequence

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.errors import InputError

_FARTHEST_LOG = 230.0  # Of 1e100: an unbounded variable neither overflows nor reaches zero.
_MANY_DECADES = 999.0


def flags(name: str, given: object, size: int) -> Bools:
    """Return a setting that is one boolean, or one for each variable."""
    try:
        array = np.asarray(False if given is None else given)
    except ValueError:
        array = np.array(None)
    # SciPy marks integer variables with 1.
    if array.dtype.kind not in "biuf" or not np.isin(array, (0, 1)).all():
        raise InputError(f"{name} must be True, False or a list of those; got {given!r:.80}.")
    if array.shape not in ((), (size,)):
        raise InputError(
            f"{name} has {array.size} entries but x0 has {size}. Give one boolean for each "
            "variable, or one for all."
        )
    return np.full(size, array, dtype=bool)


class Scales:
    """Converts between the user's units and the methods'. Points have all variables.

    Attributes:
        start, lower, upper: in the user's units; whole for integer variables.
    """

    def __init__(
        self,
        names: Sequence[str],
        start: Floats,
        bounds: tuple[Floats, Floats],
        log: Bools,
        integer: Bools,
    ) -> None:
        self.log, self.integer = log, integer
        low, high = bounds
        for j in np.flatnonzero(log & ((high <= 0) | ((low <= 0) & np.isfinite(low))))[:1]:
            raise InputError(
                f"{names[j]} has log and the bounds ({low[j]:g}, {high[j]:g}), but only positive "
                "numbers have a logarithm. Give it positive bounds or none, or drop log."
            )
        lower = np.where(log, np.maximum(low, integer), low)
        self.lower = np.where(integer, np.ceil(lower), lower) + 0.0
        self.upper = np.where(integer, np.floor(high), high) + 0.0
        for j in np.flatnonzero(self.lower > self.upper)[:1]:
            raise InputError(
                f"{names[j]} is an integer, but its bounds ({low[j]:g}, {high[j]:g}) hold no "
                f"{'positive ' if log[j] else ''}whole number. Widen them."
            )
        self.start = np.clip(np.where(integer, np.rint(start), start), self.lower, self.upper)
        for j in np.flatnonzero(log & (self.start <= 0))[:1]:
            raise InputError(
                f"{names[j]} has log, so its start must be positive, not {start[j]:g}."
            )
        # exp(log(1000)) is not 1000, so the values that the user typed are put back as they were.
        self._typed = [(self.inward(v), v) for v in (self.start, self.lower, self.upper)]

    def inward(self, points: Floats) -> Floats:
        """Return the points as methods see them."""
        with np.errstate(divide="ignore"):
            return np.log(points, out=points.copy(), where=self.log)

    def outward(self, points: Floats, offsets: Floats | float = 0.5) -> Floats:
        """Return the points as the user sees them.

        An integer is rounded down after its offset is added. Offsets that are uniform on [0, 1)
        round without bias, which makes the mean objective the multilinear interpolant.
        """
        values = points.copy()
        if self.log.any():
            np.exp(np.clip(points, -_FARTHEST_LOG, _FARTHEST_LOG), out=values, where=self.log)
            for inner, typed in self._typed:
                np.copyto(values, typed, where=points == inner)
        if self.integer.any():
            values[..., self.integer] = np.floor(values[..., self.integer] + offsets)
        return np.asarray(np.minimum(np.maximum(values, self.lower), self.upper))


def suggest_log(names: Sequence[str], lower: Floats, upper: Floats, log: Bools) -> list[str]:
    """Return a note on the variables that would be better searched on a logarithmic scale."""
    wide = np.flatnonzero(~log & (lower > 0) & (upper < 1e30) & (upper / _MANY_DECADES > lower))
    if not len(wide):
        return []
    listed = ", ".join(names[j] for j in wide[:5]) + (" and others" if len(wide) > 5 else "")
    return [
        f"The bounds of {listed} span three decades or more. If ratios matter more than "
        "differences there, set log to true; otherwise set it to false."
    ]
