"""Choose the few points of a long series that give the same picture as all of them."""

import numpy as np

from mpizo.basics.arrays import Floats, Ints

_COLUMNS, _ROWS = 240, 120  # A cell is then smaller than a dot in a chart.


def dots(x: Floats, y: Floats) -> Ints:
    """Return one point of each cell of a grid that holds any, so that every outlier stays.

    Both coordinates must be finite, and on the scale on which they are drawn.
    """
    chosen = np.full(_COLUMNS * _ROWS, -1)
    chosen[_cells(x, _COLUMNS) * _ROWS + _cells(y, _ROWS)] = np.arange(len(x))
    return np.sort(chosen[chosen >= 0])


def line(x: Floats, y: Floats) -> Ints:
    """Return the ends, and the lowest and highest point of each column of that grid. x rises."""
    if len(x) <= 2 * _COLUMNS:
        return np.arange(len(x))
    edges = [0, *(np.flatnonzero(np.diff(_cells(x, _COLUMNS))) + 1).tolist(), len(x)]
    parts = list(map(slice, edges, edges[1:]))
    peaks = [part.start + int(find(y[part])) for part in parts for find in (np.argmin, np.argmax)]
    return np.unique([0, *peaks, len(x) - 1])


def _cells(values: Floats, count: int) -> Ints:
    if not len(values) or not (span := np.ptp(values)):
        return np.zeros(len(values), np.int64)
    return np.asarray(np.minimum((values - values.min()) / span * count, count - 1), np.int64)
