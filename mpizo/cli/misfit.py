"""What `--check` tells of a fit's residuals at the start."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpizo.basics.arrays import Floats

if TYPE_CHECKING:
    from mpizo.tables.observations import Observations

_MOST_COLUMNS = 8


class Misfit(NamedTuple):
    """One scenario's residuals in brief. The vectors themselves stay on their rank.

    Attributes:
        varies: whether any two calls differed.
        repeats: whether the last call gave the same as the first.
        facts: the lines to show, by their labels.
    """

    varies: bool
    repeats: bool
    facts: dict[str, str]


def misfit(calls: Sequence[Floats], seeded: bool, table: "Observations | None") -> Misfit:
    """Describe the residuals of several calls. If `seeded`, the last has the seed of the first."""
    last = calls[-1]
    lines = [f"{len(last):,}, with a root mean square of {_size(last):.6g}"]
    if table is not None:
        columns = list(zip(table.names, table.parts, strict=True))
        lines += [
            f"{len(last[part]):,} of {name.text}, with {_size(last[part]):.6g}"
            for name, part in (columns[:_MOST_COLUMNS] if len(columns) > 1 else ())
        ]
        lines += [f"... and {len(columns) - _MOST_COLUMNS:,} more"] * (len(columns) > _MOST_COLUMNS)
        k = int(np.abs(last).argmax())
        lines.append(
            f"the largest is {table.names[table.column[k]].text} at {table.where(k)}: "
            f"{table.simulated(last)[k]:.6g} simulated, {table.measured[k]:.6g} measured"
        )
    spread = _size(np.std(np.array(calls[: -1 if seeded else None]) - calls[0], axis=0, ddof=1))
    over = f"{len(calls) - 1} seeds" if seeded else f"{len(calls)} calls"
    noise = f"{spread:.3g} in a residual (the standard deviation of {over})"
    return Misfit(
        varies=any(not np.array_equal(call, last) for call in calls),
        repeats=np.array_equal(calls[0], last),
        facts={"residuals": "\n".join(lines), "noise": noise if spread else "none seen"},
    )


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
