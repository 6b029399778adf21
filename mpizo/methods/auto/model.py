"""What Auto asks of a model of the mean objective, and the evidence that it gives one.

A model lives in whitened coordinates, x = anchor + L z, in which the probes are unit vectors:

    f(z) = f(0) + g'z + z'Hz / 2 + |z|^2 b'z + q |z|^4

Arrays have one row for each agent of this process.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.basics.state import Names
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.frames import Frames
from mpizo.methods.auto.variances import Variances


@dataclass(eq=False, repr=False)
class Evidence:
    """One step's values, pooled over the agents.

    Attributes:
        r: each pair's distance from the centre.
        y: half of each pair's difference (odd), and then its mean less the centre's (even).
        counts: how many agents' values went into each of those; 0 for none.
        agents: the mean of `counts`, and at least 1.
        lost: the share of the agents that queried a pair and got no value.
        value, centre_count: the value at the centre, and how many queries went into it.
        rise: that value less the anchor's.
        change: how the anchor's value has changed, if it was queried again.
        leads: the centre's first value less its second: a count, a sum and a sum of squares.
        blocked: whether some agent's objective fails at the centre and all around it.
    """

    r: Floats
    y: Floats
    counts: Floats
    agents: Floats
    lost: Floats
    value: Floats
    centre_count: Floats
    rise: Floats
    change: Floats
    leads: Floats
    blocked: Bools


@dataclass(eq=False, repr=False)
class Curvature:
    """The eigenvalues of H, the standard error of each, and the eigenvectors, if not the axes."""

    values: Floats
    errors: Floats
    vectors: Floats | None

    def __post_init__(self) -> None:
        self.safe: Floats = np.hypot(self.values, self.errors)
        """Positive eigenvalues that are unlikely to be too small."""

    def inward(self, z: Floats) -> Floats:
        return z if self.vectors is None else (z[:, None] @ self.vectors)[:, 0]

    def outward(self, w: Floats) -> Floats:
        return w if self.vectors is None else (self.vectors @ w[..., None])[..., 0]


class Model(Mixed, ABC):
    """A Kalman filter of the coefficients `theta`, which begin with g, b and q."""

    per_agent: ClassVar[Names] = ("L", "theta", "P")
    averaged = ("L", "theta")
    averaged_in_log: ClassVar[tuple[str, ...]] = ("doubts",)
    L: Floats
    theta: Floats
    P: Floats

    def __init__(self, frames: Frames, d: int) -> None:
        self._frames, self._d = frames, d

    @property
    def g(self) -> Floats:
        return self.theta[:, : self._d]

    @property
    def b(self) -> Floats:
        return self.theta[:, self._d : 2 * self._d]

    @property
    def q(self) -> Floats:
        return self.theta[:, 2 * self._d]

    @property
    def doubts(self) -> Floats:
        """The variance of each coefficient. Setting them keeps the correlations."""
        return self._diagonal()

    @doubts.setter
    def doubts(self, variances: Floats) -> None:
        self._scale(np.sqrt(variances / self._diagonal()))

    def bias(self) -> Floats:
        """Return the squares of b's entries, less what their errors explain."""
        return self.b * self.b - self.doubts[:, self._d : 2 * self._d]

    def regularise(self, who: Bools, variances: Variances) -> None:
        """Draw coefficients that are mostly noise towards a prior."""

    @abstractmethod
    def _diagonal(self) -> Floats: ...

    @abstractmethod
    def _scale(self, factors: Floats) -> None: ...

    @abstractmethod
    def reset(self, who: Bools, widths: Floats) -> None:
        """Give these agents probes along the axes, and coefficients of 0."""

    @abstractmethod
    def set_prior(self, who: Bools, evidence: Evidence, variances: Variances) -> None:
        """Give these agents a covariance that suits values along the axes."""

    @abstractmethod
    def widths(self) -> Floats:
        """Return the norm of each row of L."""

    @abstractmethod
    def expand(self, z: Floats) -> Floats:
        """Return L z."""

    @abstractmethod
    def whiten(self, v: Floats) -> Floats:
        """Undo `expand`."""

    @abstractmethod
    def whiten_slope(self, slope: Floats) -> Floats:
        """Return L' slope."""

    @abstractmethod
    def expand_slope(self, g: Floats) -> Floats:
        """Undo `whiten_slope`."""

    @abstractmethod
    def lay_out(self, room: Floats | None) -> Floats:
        """Return the radii of this step's pairs, cut to fit the room around the centre."""

    @abstractmethod
    def offsets(self, agents: slice, k: Ints) -> Floats:
        """Return L u for the directions numbered `k`."""

    @abstractmethod
    def times_h(self, z: Floats) -> Floats:
        """Return H z."""

    @abstractmethod
    def predict(self, s: Floats, r: Floats) -> Floats:
        """Return the odd and even values that are expected around the centre `s`."""

    @abstractmethod
    def update(self, s: Floats, evidence: Evidence, variances: Variances, learn: Bools) -> None:
        """Move the origin to `s` and take in the values around it. Some `learn` the variances."""

    @abstractmethod
    def shift(self, s: Floats) -> None:
        """Move the origin to `s`, and take the model for exact on the way."""

    @abstractmethod
    def curvature(self) -> Curvature: ...

    @abstractmethod
    def slope_variances(self) -> Floats:
        """Return the variance of the slope along each variable, in its own units."""

    @abstractmethod
    def root(self, curvature: Curvature, values: Floats) -> Floats:
        """Return R, or its diagonal, where R R' inverts H with these eigenvalues, unwhitened."""

    @abstractmethod
    def reshape(
        self,
        who: Bools,
        curvature: Curvature,
        factors: Floats,
        lost: Floats,
        limits: tuple[Floats, Floats],
    ) -> Floats:
        """Stretch these agents' probes along each eigenvector, and return the change in size.

        Args:
            lost: how much to avoid each of this step's directions, from 0 to 1.
            limits: the least and the most `widths`.
        """

    @abstractmethod
    def errors(
        self, curvature: Curvature, values: Floats, held: Bools, bias: Floats
    ) -> tuple[Floats, Floats]:
        """Return the minimiser's variances, and the rise in f that they cause.

        Args:
            values: the eigenvalues to assume for H.
            held: the variables that stay on their bounds.
            bias: a variance to add to that of each entry of g.
        """
