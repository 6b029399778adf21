"""Find the variables that have no effect on an objective's value."""

from collections.abc import Callable, Iterator

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.space import Space

MOST_TRIED = 100
_CHANGES = 0.1, -0.5  # Of a variable's size. The second, larger one is for a coarse output.


def idle_among(variables: list[int], space: Space, differs: Callable[[Floats], bool]) -> list[int]:
    """Return those of the free `variables` at whose changed values nothing `differs`."""
    return [j for j in variables if not any(map(differs, _changed(space, j)))]


def _changed(space: Space, j: int) -> Iterator[Floats]:
    """Yield the start with the free variable `j` changed, as the objective gets it."""
    start, low, high = space.start[j], space.lower[j], space.upper[j]
    size = 1.0 if space.log[space.free[j]] else max(abs(start), min((high - low) / 4, 1))
    least = space.resolution(space.start[None])[0, j]
    for change in _CHANGES:
        step = np.copysign(max(abs(change) * size, least), change)
        ends = np.clip(start + np.array([step, -step]), low, high)
        point = space.start.copy()
        point[j] = ends[int(abs(ends[0] - start) < abs(ends[1] - start) / 2)]
        yield space.realise(point)
