"""The projected step in the learned metric. A Euclidean projection would stall at a wrong point."""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.space import Space
from mpizo.methods.auto.metric import Metric


def newton_point(x: Floats, g: Floats, metric: Metric, space: Space) -> Floats:
    """Return the feasible minimiser of g'(y - x) + (y - x)' M (y - x) / 2, for a feasible x."""
    target = x - metric.solve(g)
    if space.boxlike:
        inside = (space.floor <= target).all() and (target <= space.ceiling).all()
        return target if inside else _in_box(x, g, metric, space.floor, space.ceiling)

    def project(y: Floats) -> Floats:
        return np.asarray(space.project(y[None])[0])

    with np.errstate(all="ignore"):  # A user's projection may rely on NumPy's leniency.
        if np.array_equal(project(target), target):
            return target
        from mpizo.methods.auto.cuts import project_in_metric

        return project(project_in_metric(target, project, metric, x))


def _in_box(x: Floats, g: Floats, metric: Metric, low: Floats, high: Floats) -> Floats:
    """Newton's method on one face of the box after another, with a search along the projection."""
    y, slope = x, g
    for _ in range(60):
        held = ((y <= low) & (slope > 0)) | ((y >= high) & (slope < 0))
        while True:
            direction = -metric.without(held).solve(slope * ~held)
            blocked = ~held & (((y <= low) & (direction < 0)) | ((y >= high) & (direction > 0)))
            if not blocked.any():
                break
            held |= blocked
        limits = np.where(direction > 0, high, low)
        with np.errstate(all="ignore"):
            ratios = np.where(direction != 0, (limits - y) / direction, np.inf)
        lengths = np.append(0.5 ** np.arange(8), min(1.0, ratios.min()))[:, None]
        trials = np.where(lengths >= ratios, limits, y + lengths * direction)
        moves = trials - y
        falls = -(moves * (slope + metric.times(moves) / 2)).sum(axis=1)
        best = int(np.argmax(falls))
        if not falls[best] > 1e-12 * abs(g @ (y - x)):
            break
        y = trials[best]
        slope = g + metric.times(y - x)
    return np.asarray(np.clip(y, low, high))


def trusted_point(
    x: Floats, g: Floats, metric: Metric, space: Space, target: Floats, trust: float
) -> Floats:
    """Return Newton's `target`, damped after Marquardt until its stride is about `trust`.

    Damping shortens a step along a valley, where the model soon fails, and still lets it
    descend the walls.
    """
    mu, stride = 0.0, metric.stride(target - x)
    for _ in range(12):
        if stride <= 1.2 * trust:
            return target
        # Along the present move the stride falls as 1 / (curvature + mu).
        curvature = (metric.norm(target - x) / stride) ** 2
        mu += (curvature + mu) * (stride / trust - 1)
        target = newton_point(x, g, metric.damped(mu), space)
        stride = metric.stride(target - x)
    return x + (target - x) * min(1.0, trust / stride)
