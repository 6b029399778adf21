"""The model with a diagonal Hessian, whose memory is linear in the number of variables.

Each variable has a filter of its own for g_j, b_j and H_jj. theta is g, b, a q of 0 and that
diagonal. What H has off the diagonal counts as noise in the change of g over a move.
"""

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.frames import Frames
from mpizo.methods.auto.model import Curvature, Evidence, Model
from mpizo.methods.auto.rows import mean, total
from mpizo.methods.auto.variances import FITTED, KAPPA, OMEGA, TAU_EVEN, TAU_ODD, Variances

_G, _B, _H = _ALL = [0, 1, 2]
_KEPT = 1e-9  # Of a variance, so that rounding cannot make it negative.


class Diagonal(Model):
    """`coupling` is the mean, over H's rows, of the sum of squares off the diagonal."""

    per_agent = ("L", "theta", "P", "coupling")
    averaged_in_log = ("doubts", "coupling")

    def __init__(self, frames: Frames, m: int, d: int) -> None:
        super().__init__(frames, d)
        self.L, self.theta = np.ones((m, d)), np.zeros((m, 3 * d + 1))
        self.P, self.coupling = np.zeros((m, 3, 3, d)), np.zeros(m)

    @property
    def _h(self) -> Floats:
        return self.theta[:, 2 * self._d + 1 :]

    def _as_theta(self, blocks: Floats, q: float) -> Floats:
        return np.insert(blocks.reshape(len(blocks), -1), 2 * self._d, q, axis=1)

    def _diagonal(self) -> Floats:
        return np.asarray(np.abs(self._as_theta(self.P[:, _ALL, _ALL], 0)) + c.TINY)

    def _scale(self, factors: Floats) -> None:
        blocks = np.delete(factors, 2 * self._d, axis=1).reshape(-1, 3, self._d)
        self.P *= blocks[:, :, None] * blocks[:, None]

    def reset(self, who: Bools, widths: Floats) -> None:
        self.L[who], self.coupling[who] = widths[who], c.TINY
        self.theta[who] = self.P[who] = 0

    def set_prior(self, who: Bools, evidence: Evidence, variances: Variances) -> None:
        d, r2 = self._d, evidence.r**2
        slope, h = mean(evidence.y[:, :d] ** 2 / r2)[:, None], 2 * evidence.y[:, d:] / r2
        noise = 12 * variances.noise(evidence.agents)[:, None] / r2**2  # Of h, with the centre's.
        # The axes show each H_jj once. It is drawn towards their mean by as much as it is noise.
        level = mean(h)[:, None]
        spread = mean((h - level) ** 2)[:, None] - noise
        spread = np.maximum(spread, c.CROSS * level**2 + noise / d)
        kept = spread / (spread + noise) * (evidence.counts[:, d:] > 0)
        self._h[who] = (level + kept * (h - level))[who]
        self.P[who, _G, _G] = (c.DIFFUSE * (slope + noise))[who]
        self.P[who, _B, _B] = c.FIRST_BIAS * variances.fitted[who, TAU_ODD, None]
        self.P[who, _H, _H] = ((1 - kept) * spread + c.FIRST_MISFIT**2 * (h * h + slope))[who]
        self.coupling[who] = c.CROSS * mean(h * h)[who] + c.TINY

    def widths(self) -> Floats:
        return self.L.copy()

    def expand(self, z: Floats) -> Floats:
        return self.L * z

    def whiten(self, v: Floats) -> Floats:
        return v / self.L

    def whiten_slope(self, slope: Floats) -> Floats:
        return self.L * slope

    def expand_slope(self, g: Floats) -> Floats:
        return g / self.L

    def lay_out(self, room: Floats | None) -> Floats:
        """One radius serves all pairs, so that the variables' filters stay apart."""
        r = self._frames.radii[:, 0]
        if room is not None:
            peak = np.where(self._frames.axes, 1, self._frames.peak)
            r = np.minimum(r, (room / self.L).min(axis=1) / peak)
        return np.repeat(r[:, None], self._d, axis=1)

    def offsets(self, agents: slice, k: Ints) -> Floats:
        return self._frames.rows(agents, k) * self.L[agents, None]

    def times_h(self, z: Floats) -> Floats:
        return self._h * z

    def predict(self, s: Floats, r: Floats) -> Floats:
        odd = r * self._frames.along(self.g + self._h * s + r * r * self.b)
        h = np.where(self._frames.axes[:, None], self._h, mean(self._h)[:, None])
        return np.hstack([odd, r * r * h / 2])

    def shift(self, s: Floats) -> None:
        self.theta[:, : self._d] += self._h * s
        self.P[:, _G] += s[:, None] * self.P[:, _H]
        self.P[:, :, _G] += s[:, None] * self.P[:, :, _H]

    def update(self, s: Floats, evidence: Evidence, variances: Variances, learn: Bools) -> None:
        d, r, P, length = self._d, evidence.r, self.P, total(s * s)[:, None]
        third = variances.fitted[:, TAU_ODD, None] + c.BIAS_THIRD * np.maximum(self.bias(), 0)
        P[:, _H, _H] += c.THIRD * third * length
        self.shift(s)
        seen = (evidence.counts > 0).astype(np.float64)
        residuals, share = seen * (evidence.y - self.predict(0 * s, r)), mean(seen[:, :d])[:, None]
        e = self._frames.combine(residuals[:, :d] / r) / np.maximum(share, 1 / d)

        # The innovations' variance S has a term for each fitted variance, and for the coupling.
        r2 = r[:, :1] ** 2
        terms = variances.of_pairs(r[:, :1])[..., 0] / r2
        terms = np.hstack([terms, self.coupling[:, None] * length / d])
        nu = (variances.independent() / (2 * evidence.agents))[:, None] / r2 + c.TINY
        gain = P[:, _G] + r2[..., None] * P[:, _B]
        rest = gain[:, _G] + r2 * gain[:, _B] + nu
        S = rest + total(terms)[:, None]
        shown, due = (terms * mean(a)[:, None] * c.POOLED for a in ((e / S) ** 2, 1 / S))
        factors = variances.fit(learn & (share[:, 0] > 0), shown, due, evidence.agents)
        fitted = variances.fitted  # Even values vary with the coupling, so they cannot be fitted.
        fitted[:, TAU_EVEN], fitted[:, KAPPA] = fitted[:, TAU_ODD], c.TINY
        self.coupling = self.coupling * factors[:, FITTED]
        terms *= factors
        P[:, _G, _G] += terms[:, FITTED:]
        gain[:, _G] += terms[:, FITTED:]
        weights = gain * (share / (rest + total(terms)[:, None]))[:, None]
        self.theta += self._as_theta(weights * e[:, None], 0)
        P -= (1 - _KEPT) * weights[:, :, None] * gain[:, None]

        # The even values of a frame show the mean of H's diagonal.
        counted = total(seen[:, d:])[:, None] * ~self._frames.axes[:, None]
        surprise = 2 * total(residuals[:, d:])[:, None] / np.maximum(counted, 1) / r2
        noise = 4 * (nu + fitted[:, OMEGA, None] / r2) / r2 + self.coupling[:, None] / d**2
        doubt = P[:, _H, _H] * (counted > 0)
        self._h[:] += surprise * (doubt / (mean(doubt)[:, None] + noise * c.POOLED))

    def curvature(self) -> Curvature:
        errors = np.sqrt(np.abs(self.P[:, _H, _H]) + self.coupling[:, None] + c.TINY)
        return Curvature(self._h.copy(), errors, None)

    def slope_variances(self) -> Floats:
        return np.asarray(np.abs(self.P[:, _G, _G]) / self.L**2)

    def root(self, curvature: Curvature, values: Floats) -> Floats:
        return np.asarray(self.L / np.sqrt(values))

    def reshape(
        self,
        who: Bools,
        curvature: Curvature,
        factors: Floats,
        lost: Floats,
        limits: tuple[Floats, Floats],
    ) -> Floats:
        lost = np.where(self._frames.axes[:, None], lost, mean(lost)[:, None])
        widths = self.L * factors / np.hypot(1, c.AVOID * lost)
        M = np.maximum(np.minimum(widths, limits[1]), limits[0]) / self.L
        M = np.where(who[:, None], M, 1)
        T, k2 = self._as_theta(np.stack([M, M * M * M, M * M], axis=1), 1), mean(M * M)
        self.L, self.theta, self.coupling = self.L * M, self.theta * T, self.coupling * k2 * k2
        self._scale(T)
        return np.sqrt(k2)

    def errors(
        self, curvature: Curvature, values: Floats, held: Bools, bias: Floats
    ) -> tuple[Floats, Floats]:
        rises = np.where(held, 0, (np.abs(self.P[:, _G, _G]) + bias[:, None]) / values)
        return rises / values * self.L**2, total(rises) / 2
