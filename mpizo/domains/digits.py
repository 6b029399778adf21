"""Variables that the objective reads with few digits."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.fields import Field
from mpizo.errors import InputError

_FEWEST_STEPS = 4  # Between the bounds. A slope and a curvature need at least as many.


class Digits:
    """Rounds points as their fields will, so that logs and answers hold what the program read.

    Points have all variables, in the user's units.
    """

    def __init__(
        self,
        fields: Mapping[int, Field],
        names: Sequence[str],
        start: Floats,
        bounds: tuple[Floats, Floats],
    ) -> None:
        self._fields, (self._lower, self._upper) = fields, bounds
        for j, field in fields.items():
            value, span = float(start[j]), self._upper[j] - self._lower[j]
            written = f"{names[j]} is written with the format {field.text}"
            if field.write(value) is None:
                raise InputError(f"{written}, which its start, {value:g}, does not fit. Widen it.")
            step = field.step(value)
            if 0 < span < _FEWEST_STEPS * step or (value and not field.round(value)):
                raise InputError(
                    f"{written}, which rounds it to steps of {step:g}. That is too coarse for its "
                    "start or its bounds. Give the format more decimals."
                )

    def round(self, points: Floats) -> Floats:
        rounded = points.copy()
        for row in rounded.reshape(-1, rounded.shape[-1]):
            for j, field in self._fields.items():
                value = field.round(float(row[j]))
                if outside := int(value > self._upper[j]) - int(value < self._lower[j]):
                    value = field.round(value - outside * field.step(value))
                row[j] = np.clip(value, self._lower[j], self._upper[j])
        return rounded

    def steps(self, points: Floats) -> Floats:
        """Return the size of the rounding's steps at each point; 0 where there is none."""
        steps = np.zeros(points.shape)
        for j, field in self._fields.items():
            steps[..., j].flat[:] = [field.step(value) for value in points[..., j].ravel().tolist()]
        return steps
