"""The uncertainty that the data leave in the variables, and which they cannot tell apart."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto.composite import constants as c
from mpizo.methods.auto.composite.fit import constants as f


def covariance(squares: Floats, doubt: Floats, variance: float) -> tuple[Floats, Bools]:
    """Return `variance` over J'J, and which variables are linked by a direction with no effect.

    `doubt` is what the errors of J alone would add to its `squares`. Along a direction where they
    are no larger than that, the variance is infinite.
    """
    norms = np.sqrt(np.abs(squares.diagonal()) + np.abs(doubt.diagonal()) + c.TINY)
    units = np.outer(norms, norms)
    values, axes = np.linalg.eigh(np.nan_to_num(squares / units))
    errors = np.abs((axes * (doubt / units @ axes)).sum(axis=0))
    flat = ~(values > f.SINGULAR + errors)
    # An eigenvector is itself uncertain, by the error over the gap to the next eigenvalue.
    blur = (errors[flat].sum() * axes[:, ~flat] ** 2 / values[~flat]).sum(axis=1)
    null = axes[:, flat] @ axes[:, flat].T
    lost = null.diagonal() > np.minimum(f.INVOLVED + c.SIGNIFICANT**2 * blur, 0.5 / len(null))
    inverse = (axes[:, ~flat] / values[~flat]) @ axes[:, ~flat].T / units
    result = variance * (inverse + inverse.T) / 2 if np.isfinite(variance) else np.inf + inverse
    result[lost] = result[:, lost] = np.inf
    shares = np.sqrt(np.outer(null.diagonal(), null.diagonal()))
    return result, np.outer(lost, lost) & (np.abs(null) >= np.sqrt(f.INVOLVED) * shares)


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
