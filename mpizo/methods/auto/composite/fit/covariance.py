"""The uncertainty that the data leave in the variables, and which they cannot tell apart."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.fit import constants as f


def covariance(
    squares: Floats, doubt: Floats, variance: float, faint: bool
) -> tuple[Floats, Bools, bool]:
    """Return `variance` over J'J, the variables that flat directions link, and if any is hidden.

    `doubt` is what the errors of J alone would add to its `squares`. Along a direction where they
    are no larger than that, the variance is infinite. But if all of J is `faint` beside its errors,
    that says nothing of the data. Such a direction is hidden, and gets a lower bound as variance.
    """
    # A column that is mostly error must stay short, or it would seem mixed up with all others.
    norms = np.sqrt(np.abs(squares.diagonal()) + np.abs(doubt.diagonal()) / f.LOUD + c.TINY)
    units = np.outer(norms, norms)
    values, axes = np.linalg.eigh(np.nan_to_num(squares / units))
    errors = np.abs((axes * (doubt / units @ axes)).sum(axis=0))
    hidden = faint & (values <= errors) & (errors > f.SINGULAR)
    flat, values = ~(values > f.SINGULAR + errors) & ~hidden, np.where(hidden, errors, values)
    # An eigenvector is itself uncertain, by the error over the gap to the next eigenvalue.
    blur = (errors[flat].sum() * axes[:, ~flat] ** 2 / values[~flat]).sum(axis=1)
    null = axes[:, flat] @ axes[:, flat].T
    lost = null.diagonal() > np.minimum(f.INVOLVED + c.SIGNIFICANT**2 * blur, 0.5 / len(null))
    inverse = (axes[:, ~flat] / values[~flat]) @ axes[:, ~flat].T / units
    result = variance * (inverse + inverse.T) / 2 if np.isfinite(variance) else np.inf + inverse
    result[lost] = result[:, lost] = np.inf
    shares = np.sqrt(np.outer(null.diagonal(), null.diagonal()))
    linked = np.outer(lost, lost) & (np.abs(null) >= np.sqrt(f.INVOLVED) * shares)
    return result, linked, bool(hidden.any())


def confounded(covariance: Floats, linked: Bools, sizes: Floats) -> tuple[tuple[int, ...], ...]:
    """Return the groups of variables that are `linked`, or vague and closely correlated."""
    from scipy.sparse.csgraph import connected_components

    errors = np.sqrt(covariance.diagonal())
    vague = np.isfinite(errors) & (errors > f.VAGUE * sizes)
    with np.errstate(invalid="ignore"):
        close = np.abs(covariance) > f.CORRELATED * np.outer(errors, errors)
    count, labels = connected_components(linked | close & np.outer(vague, vague), directed=False)
    groups = (np.flatnonzero(labels == label) for label in range(count))
    return tuple(tuple(g.tolist()) for g in groups if len(g) > 1 or linked[g[0], g[0]])
