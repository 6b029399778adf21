"""What a fit to residuals adds to the outcome."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.space import Space
from mpizo.graphs.graphs import listing
from mpizo.oracle.measurements import Measured
from mpizo.oracle.scenarios import Deal
from mpizo.result import Misfit

_NAMED_GROUPS = 3


def present(space: Space, x: Floats, covariance: Floats) -> Floats:
    """Return the covariance in the user's units. Fixed variables have none."""
    full, slopes = np.zeros((len(space.names),) * 2), np.where(space.log, space.present(x), 1)
    full[np.ix_(space.free, space.free)] = covariance
    return np.asarray(full * np.outer(slopes, slopes))


def misfits(deal: Deal, copies: Sequence[Sequence[Measured]]) -> list[Misfit]:
    def root_mean_square(sums: list[float], count: int) -> float | None:
        known = count and math.isfinite(whole := fmean(sums))
        return math.sqrt(max(whole, 0) / count) if known else None

    return [
        Misfit(
            name,
            count := max(one.residuals for one in own),
            root_mean_square([one.start for one in own], count),
            root_mean_square([one.answer for one in own], count),
        )
        for name, own in zip(deal.names, copies, strict=True)
    ]


def by_row(
    deal: Deal | None, agents: range, residuals: Mapping[int, tuple[Floats, Floats]]
) -> dict[int, tuple[Floats, Floats]]:
    """Return the `residuals` of this process's objectives as `Outcome` has them."""
    if deal is None:
        return {agents[i]: own for i, own in residuals.items()}
    held = deal.held(agents)
    return {held[i][1]: own for i, own in residuals.items() if held[i][0] < len(deal.names)}


def warnings(confounded: Sequence[tuple[str, ...]]) -> list[str]:
    alone = [group[0] for group in confounded if len(group) == 1]
    groups = [group for group in confounded if len(group) > 1]
    texts = [
        f"The data cannot tell {listing(group)} apart: other values of them fit about as well. "
        "Fix some by their bounds, add data that separate them, or try another start."
        for group in groups[:_NAMED_GROUPS]
    ]
    if len(groups) > _NAMED_GROUPS:
        texts[-1] += f" The same goes for {len(groups) - _NAMED_GROUPS:,} more groups."
    if alone:
        texts.append(
            f"The data do not determine {listing(alone)}, on which the residuals hardly depend at "
            "x. Try another start, or a value that you know from elsewhere."
        )
    return texts
