"""Each agent's model of the mean objective. A Kalman filter learns it.

Around the anchor, in whitened coordinates,

    f(z) = f(0) + g'z + z'Hz / 2 + |z|^2 b'z + q |z|^4

The subclasses differ only in the form in which they keep the covariance of H.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Names
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import diagonal, invert, mean, scaled, times, total
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.ellipsoid import Ellipsoid
from mpizo.methods.auto.evidence import Design, Evidence, Values
from mpizo.methods.auto.variances import FITTED, GAMMA, KAPPA, TAU_ODD, Variances

JITTER = 1e-10  # A relative addition to a diagonal. It outweighs rounding where values are exact.

Terms: TypeAlias = list[tuple[int, Floats]]
"""Parts of the innovations' covariance, each with the place of the factor that scales it."""


@dataclass(eq=False, repr=False)
class Curvature:
    """The eigenvalues of H, the standard error of H along each eigenvector, and those."""

    values: Floats
    errors: Floats
    vectors: Floats

    def __post_init__(self) -> None:
        self.safe: Floats = np.hypot(self.values, self.errors)
        """Positive eigenvalues that are unlikely to be too small."""

    def inward(self, z: Floats) -> Floats:
        return times(self.vectors.mT, z)

    def outward(self, w: Floats) -> Floats:
        return times(self.vectors, w)


@dataclass(eq=False, repr=False)
class Estimate:
    """What the model makes of the objective at the anchor.

    Attributes:
        g, doubt: the slope and its covariance.
        bias: the mean square that b's entries are likely to have.
        q, q_error: the part of q that is clear, and q's standard error.
    """

    g: Floats
    doubt: Floats
    curvature: Curvature
    bias: Floats
    q: Floats
    q_error: Floats

    def leftover(self) -> Floats:
        """Return the squared bias that terms beyond b may leave in each entry of g.

        They are powers of |b|^2 / H^2 and q / H, and fall off slowly if the function flattens.
        """
        h, k = mean(self.curvature.safe), self.g.shape[-1]
        share = (
            k * self.bias / h**2 * c.LEFT_SKEWED
            + np.where(self.q > 0, c.LEFT_RISING, -c.LEFT_FLAT) * self.q / h
        )
        return np.asarray(self.bias * np.minimum(share + c.LEFT, 1) ** 2)


class Model(Mixed, ABC):
    """The coefficients. Their covariance `P` begins with that of g and b."""

    per_agent: ClassVar[Names] = ("L", "g", "b", "q", "H", "P")
    averaged = ("b", "q")
    P: Floats

    def __init__(self, widths: Floats) -> None:
        self._k, self._eye = widths.shape[-1], np.eye(widths.shape[-1])
        self.L = widths[..., None] * self._eye
        self.g, self.b = np.zeros((2, *widths.shape))
        self.H, self.q = np.zeros(self.L.shape), np.zeros(widths.shape[:-1])
        self.restored()

    def restored(self) -> None:
        self.ellipsoid = Ellipsoid(self.L)

    def forget(self, who: Bools) -> None:
        for name in list(self.per_agent)[1:] if who.any() else ():
            getattr(self, name)[who[:, 0]] = 0

    def is_finite(self) -> Bools:
        sizes = total(self.g + self.b + total(self.H)) + total(diagonal(self.P)) + self.q
        return np.asarray(np.isfinite(total(sizes))[:, None])

    @property
    def b_doubt(self) -> Floats:
        return mean(diagonal(self.P)[..., self._k : 2 * self._k])

    def predict(self, design: Design) -> Values:
        V, r2 = design.V, design.r**2
        odd = times(V, self.g + times(self.H, design.s)) + r2 * times(V, self.b)
        even = total(V @ self.H * V) / 2 + self.q[..., None] * r2 * r2
        return Values(odd, even, self.rise(design.centre - design.anchor))

    def rise(self, move: Floats) -> Floats:
        """Return the rise that is expected over a move from the anchor."""
        s = self.ellipsoid.whiten(move)
        return total(total((self.g + times(self.H, s) / 2) * s))[:, None]

    def slope_at(self, estimate: Estimate, move: Floats) -> Floats:
        """Return the whitened slope at the end of a move from the anchor."""
        return estimate.g + times(self.H, self.ellipsoid.whiten(move))

    def begin(
        self, who: Bools, r: Floats, evidence: Evidence, variances: Variances, cold: Bools
    ) -> None:
        """Start these agents' models from values along the axes.

        Between those that are not `cold`, an earlier run has made H nearly diagonal.
        """
        k, who, tau = self._k, who[:, 0], variances.fitted[..., TAU_ODD, None]
        noise = variances.noise(np.maximum(mean(evidence.odd_count), 1))[..., None]
        gamma, kappa = variances.fitted[..., GAMMA, None], variances.fitted[..., KAPPA, None]
        g, h = evidence.odd / r, 2 * evidence.even / r**2
        h_noise = 4 * (noise + kappa + tau) / r**4
        level, slope = mean(h)[..., None], mean(g * g)[..., None]
        # Each H_jj is drawn towards their mean by as much as it is noise.
        spread = np.maximum(mean((h - level) ** 2 - h_noise), 0)[..., None]
        h = level + spread / (spread + h_noise) * (evidence.even_count > 0) * (h - level)
        bend = np.sqrt(
            h * h + c.FIRST_SHARE * level**2 + c.FIRST_MISFIT**2 * slope * cold + h_noise
        )
        higher = 2 * (tau + noise)[..., 0]
        P = scaled(np.block([[self._eye, -self._eye], [-self._eye, self._eye]]), higher)
        diagonal(P)[..., :k] += gamma + (noise + tau) / r**2 + (evidence.odd_count == 0) * slope
        common = scaled(np.array([[4.0, -2], [-2, 1]]), higher)
        common[..., 0, 0] += mean(h_noise)
        self.g[who], self.H[who] = g[who], h[who, ..., None] * self._eye
        self.P[who, :, : 2 * k, : 2 * k] = P[who]
        own = np.where(evidence.even_count > 0, h_noise, bend * bend)
        bend = bend * np.sqrt(min(1 / c.CROSS, c.CROSS / k)) * np.where(cold, 1, c.WARM_DOUBT)
        self._begin(who, bend[who], own[who], common[who])

    def _change(self, s: Floats, variances: Variances) -> tuple[Floats, Floats]:
        """Return the variance that the move `s` adds to each u'Hu, and to q and b's entries."""
        tau, length = variances.fitted[..., TAU_ODD], total(s * s)
        return c.THIRD * tau * length, tau * np.minimum(length, 1)

    def read(self) -> Estimate:
        """Return the estimates. b and q count only as far as they are clear."""
        k, curvature = self._k, self._curvature()
        seen = mean(self.b * self.b) - self.b_doubt * (1 + np.sqrt(2 / k))
        error = np.sqrt(np.abs(self._q_doubt()))
        q = self.q - np.clip(self.q, -c.DECISIVE * error, c.DECISIVE * error)
        bias, S = np.maximum(seen, 0), self.P[..., k : 2 * k, k : 2 * k].copy()
        diagonal(S)[:] += bias[..., None]
        gain = self.P[..., :k, k : 2 * k] @ inverse(S)
        doubt = self._g_doubt() - gain @ self.P[..., k : 2 * k, :k]
        return Estimate(self.g - times(gain, self.b), doubt, curvature, bias, q, error)

    def _curvature(self) -> Curvature:
        """Return H as it is if q is no larger than has been seen."""
        q_doubt = np.abs(self._q_doubt())
        prior = np.maximum(self.q**2 - c.DECISIVE * q_doubt, 0)
        prior += (c.Q_PRIOR * mean(np.abs(diagonal(self.H)))) ** 2
        spread = np.sqrt(q_doubt + prior + c.TINY)
        with_q = scaled(self._h_with_q(), 1 / spread)
        values, vectors = np.linalg.eigh(self.H - scaled(with_q, self.q / spread))
        doubt = self.h_doubt() - with_q @ with_q
        errors = np.sqrt(np.abs(total(vectors.mT @ doubt * vectors.mT)) + c.TINY)
        return Curvature(values, errors, vectors)

    def reframe(self, L: Floats) -> Floats:
        """Rewrite the model for another ellipsoid, and return the factor on its size."""
        M, self.L = self.ellipsoid.inverse @ L, np.ascontiguousarray(L)
        self.restored()
        k2 = mean(total(M * M))
        self.g, self.b = times(M.mT, self.g), times(M.mT, self.b) * k2[..., None]
        self.H, self.q = M.mT @ self.H @ M, self.q * k2 * k2
        self._transform(M, k2)
        return np.sqrt(k2)

    def loosen(self, estimate: Estimate, k: Floats) -> None:
        """Forget what wider probes showed, as far as it was biased. They changed by `k`."""
        left = estimate.leftover()
        share = np.nan_to_num(left / (left + mean(diagonal(estimate.doubt))))
        self.P *= (np.minimum(k, 1) ** (-c.LOOSEN * share))[..., None, None]

    @abstractmethod
    def shift(self, s: Floats) -> None:
        """Move the anchor by `s`, and take the model for exact on the way."""

    @abstractmethod
    def update(
        self, s: Floats, design: Design, evidence: Evidence, variances: Variances
    ) -> tuple[Floats, Floats]:
        """Move the anchor by `s`, fit the variances, and take in the values around it.

        Return the g and H by which the agent's own values would have changed it further.
        """

    @abstractmethod
    def h_doubt(self) -> Floats:
        """Return the expected square of H's error."""

    @abstractmethod
    def _g_doubt(self) -> Floats: ...

    @abstractmethod
    def _q_doubt(self) -> Floats: ...

    @abstractmethod
    def _h_with_q(self) -> Floats:
        """Return the covariance of H's entries with q."""

    @abstractmethod
    def _begin(self, who: Bools, bend: Floats, own: Floats, common: Floats) -> None:
        """Set the covariance of these agents' H and q.

        Args:
            bend: H_jk has half of bend_j bend_k as its variance.
            own: the variance of each H_jj.
            common: the covariance of an error that all H_jj share, and of q.
        """

    @abstractmethod
    def _transform(self, M: Floats, k2: Floats) -> None:
        """Rewrite the covariance for z = M z_new, where M'M has the mean eigenvalue `k2`."""


def inverse(S: Floats) -> Floats:
    """Invert a covariance, which this changes. A value that was not seen has a row of zeros."""
    entries = diagonal(S)
    entries[:] = np.where(entries > 0, entries * (1 + JITTER) + c.TINY, 1)
    return invert(S)


def score(e: Floats, noise: Floats, terms: Terms, shown: Floats, due: Floats) -> None:
    """Add up what `Variances.fit` needs, for innovations with this `noise` and further `terms`."""
    S = sum((term for _, term in terms[1:]), terms[0][1])
    diagonal(S)[:] += noise.sum(axis=-2)
    precision = inverse(S)
    w = times(precision, e)
    shown[..., :FITTED] += times(noise * w[..., None, :], w)
    due[..., :FITTED] += times(noise, diagonal(precision))
    for place, term in terms:
        shown[..., place] += total(w * times(term, w))
        due[..., place] += total(total(precision * term))
