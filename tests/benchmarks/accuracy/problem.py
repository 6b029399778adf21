"""A noise-free problem with a known minimiser, and the parts that families are built from.

A family is a function `(rng, d, n) -> Problem`. It writes all n objectives as one function
`f(x, i)` of points x (m, d), with the agents along the first axis of its parameters. An integer
i gives that agent's m values and `EVERYONE` gives (n, m), so the mean needs no loop over agents.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, minimize

EVERYONE = slice(None)


@dataclass(frozen=True)
class Problem:
    """Agent i's noise has the standard deviation `sigma + growth * |f_i(x)|`."""

    f: Callable
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x_star: np.ndarray
    scale: np.ndarray  # the peers' unit: a tenth of the box, else the variable's natural unit
    sigma: float
    growth: float
    quadratic: bool

    def mean(self, x):
        return self.f(np.atleast_2d(x), EVERYONE).mean(axis=0)

    @property
    def f_star(self):
        return float(self.mean(self.x_star)[0])

    @property
    def bounds(self):
        """The bounds as a user would pass them: pairs, or None when there are none."""
        pairs = [
            (float(low) if low > -np.inf else None, float(high) if high < np.inf else None)
            for low, high in zip(self.lower, self.upper, strict=True)
        ]
        return pairs if any(pair != (None, None) for pair in pairs) else None

    def error(self, x):
        """f - f* at x, projected to the bounds; infinite for a run that diverged."""
        with np.errstate(all="ignore"):
            gap = float(self.mean(np.clip(x, self.lower, self.upper))[0]) - self.f_star
        return gap if np.isfinite(gap) else np.inf

    def in_units(self, units):
        """The same problem with variable j multiplied by units[j]."""
        vectors = ("x0", "lower", "upper", "x_star", "scale")
        return replace(
            self,
            f=lambda x, i: self.f(x / units, i),
            **{name: getattr(self, name) * units for name in vectors},
        )


def solve(f, guess, lower=-np.inf, upper=np.inf):
    """The mean's minimiser, by L-BFGS-B on fourth-order differences, run down to rounding."""
    d, h = len(guess), 2e-4
    stencil = np.concatenate([np.zeros((1, d)), *(k * h * np.eye(d) for k in (1, -1, 2, -2))])

    def value_and_gradient(x):
        y = f(x + stencil, EVERYONE).mean(axis=0)
        right, left, far_right, far_left = y[1:].reshape(4, d)
        return y[0], (8 * (right - left) - (far_right - far_left)) / (12 * h)

    return minimize(
        value_and_gradient,
        guess,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lower, upper),
        options={"ftol": 0, "gtol": 1e-9, "maxcor": 30},
    ).x


def build(rng, f, guess, *, sigma, box=(-5, 5), growth=0.0, quadratic=False):
    """Solve f from `guess`, and start each variable 0.5 to 2.5 units from the minimiser."""
    d = len(guess)
    lower, upper = (np.full(d, side, dtype=float) for side in box or (-np.inf, np.inf))
    scale = np.where(np.isfinite(upper - lower), (upper - lower) / 10, 1.0)
    x_star = solve(f, np.clip(guess, lower, upper), lower, upper)
    away = scale * rng.uniform(0.5, 2.5, d) * rng.choice([-1, 1], d)
    inside = (x_star + away > lower + 0.1 * scale) & (x_star + away < upper - 0.1 * scale)
    # Rounding keeps the start, and so the peers' cache, free of the solver's last digits.
    x0 = np.round(x_star + np.where(inside, away, -away), 2)
    return Problem(f, x0, lower, upper, x_star, scale, sigma, growth, quadratic)


def quadratic(rng, hessians, target, **settings):
    """Agents (x - c_i)' H_i (x - c_i) / 2 whose mean, without bounds, is least at `target`."""
    n, d, _ = hessians.shape
    centres = rng.normal(size=(n, 1, d))
    centres += target - np.linalg.solve(hessians.sum(axis=0), (centres @ hessians).sum(axis=0)[0])

    def f(x, i):
        z = x - centres[i]
        return 0.5 * (z @ hessians[i] * z).sum(axis=-1)

    return build(rng, f, target, quadratic=True, **settings)


def rotation(rng, d):
    return np.linalg.qr(rng.normal(size=(d, d)))[0]


def unlike_hessians(rng, n, root):
    """Hessians near root @ root', each with its own axes and 0.4 to 1.6 times the curvature."""
    d = len(root)
    factors = np.array([root @ rotation(rng, d) for _ in range(n)])
    return factors * rng.uniform(0.4, 1.6, (n, 1, d)) @ factors.transpose(0, 2, 1)


def centres_and_weights(rng, d, n, spread=0.7):
    """Each agent's own minimiser and curvature, both of shape (n, 1, d)."""
    centres = rng.uniform(-2, 2, d) + spread * rng.normal(size=(n, 1, d))
    return centres, rng.uniform(0.5, 2, (n, 1, d))


def standardised(columns):
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def shards(features, target, n):
    """Rows (n, d, k) with an intercept, and targets (n, 1, k), split by the first feature.

    Sorting before the split gives each agent a different population.
    """
    order = np.argsort(features[:, 0], kind="stable")[: len(target) // n * n].reshape(n, -1)
    rows = np.column_stack([features, np.ones(len(target))])[order]
    return np.ascontiguousarray(rows.transpose(0, 2, 1)), target[order][:, None, :]
