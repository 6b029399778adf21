"""The model with a full Hessian, for up to some tens of variables.

theta is g, b, q and the upper triangle of H.
"""

import numpy as np

from mpizo.basics.arrays import Bools, Floats, Ints
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.frames import Frames
from mpizo.methods.auto.model import Curvature, Evidence, Model
from mpizo.methods.auto.rows import clip, mean, norm, total
from mpizo.methods.auto.variances import FITTED, OMEGA, TAU_ODD, Variances

# Relative additions to the diagonals of S and P. They outweigh rounding where the values are exact.
_S_JITTER, _P_JITTER = 1e-10, 1e-9


def coefficients(d: int) -> int:
    return 2 * d + 1 + d * (d + 1) // 2


def _diagonals(a: Floats) -> Floats:
    """Return a view of the diagonals of a contiguous stack of matrices."""
    return a.reshape(*a.shape[:-2], -1)[..., :: a.shape[-1] + 1]


def _invert(a: Floats) -> Floats:
    """Invert a stack of matrices. One that rounding has made singular gets its pseudo-inverse."""
    try:
        return np.asarray(np.linalg.inv(a), np.float64)
    except np.linalg.LinAlgError:
        if len(a) > 1:
            return np.concatenate([_invert(one[None]) for one in a])
        return np.asarray(np.linalg.pinv(np.where(np.isfinite(a), a, 0)), np.float64)


class Dense(Model):
    def __init__(self, frames: Frames, m: int, d: int) -> None:
        super().__init__(frames, d)
        p = coefficients(d)
        self._q, self._h = 2 * d, slice(2 * d + 1, p)
        self._i, self._j = i, j = np.triu_indices(d)
        self._entry = np.zeros((d, d), int)
        self._entry[i, j] = self._entry[j, i] = np.arange(len(i))
        self._half = np.where(i == j, 0.5, 1.0)
        self._trace = np.append(np.zeros(2 * d + 1), i == j) / np.sqrt(d)
        self._eye, self._all = np.eye(d), np.tile(np.arange(d), (m, 1))
        place = self._entry + self._h.start
        self._products = place[:, None] * p + place[None]  # Where P holds Cov(H_ik, H_jk).
        self.L, self.theta = np.tile(self._eye, (m, 1, 1)), np.zeros((m, p))
        self.P = np.zeros((m, p, p))
        self.restored()

    def restored(self) -> None:
        widths = self.widths()
        self._inverse: Floats = _invert(self.L / widths[..., None]) / widths[:, None]

    def _diagonal(self) -> Floats:
        return np.asarray(np.abs(_diagonals(self.P)) + c.TINY)

    def _scale(self, factors: Floats) -> None:
        self.P *= factors[:, :, None] * factors[:, None]

    def _hessian(self) -> Floats:
        return self.theta[:, self._h].take(self._entry, axis=1)

    def reset(self, who: Bools, widths: Floats) -> None:
        self.L[who] = widths[who, None] * self._eye
        self.theta[who] = self.P[who] = 0
        self.restored()

    def set_prior(self, who: Bools, evidence: Evidence, variances: Variances) -> None:
        d, squares, noise = self._d, evidence.y**2, variances.noise(1)[:, None]
        slope = mean(squares[:, :d])[:, None] + noise
        even = squares[:, d:] + c.H_SPREAD * mean(squares[:, d:])[:, None] + noise
        bend = np.sqrt(4 * even + c.FIRST_MISFIT**2 * slope)
        h = bend[:, self._i] * bend[:, self._j] * np.where(self._half < 1, c.DIFFUSE, c.CROSS)
        higher = c.FIRST_BIAS * variances.fitted[:, TAU_ODD, None]
        prior = np.hstack([np.repeat(c.DIFFUSE * slope, d, 1), np.repeat(higher, d + 1, 1), h])
        self.P[who] = prior[who, None] * np.eye(prior.shape[1])

    def widths(self) -> Floats:
        return norm(self.L)

    def expand(self, z: Floats) -> Floats:
        return (self.L @ z[..., None])[..., 0]

    def whiten(self, v: Floats) -> Floats:
        return (self._inverse @ v[..., None])[..., 0]

    def whiten_slope(self, slope: Floats) -> Floats:
        return (slope[:, None] @ self.L)[:, 0]

    def expand_slope(self, g: Floats) -> Floats:
        return (g[:, None] @ self._inverse)[:, 0]

    def lay_out(self, room: Floats | None) -> Floats:
        self._u = self._frames.rows(slice(None), self._all)
        self._offsets: Floats = self._u @ self.L.mT
        if room is None:
            return self._frames.radii
        fitting: Floats = 1 / (np.abs(self._offsets) / room[:, None]).max(axis=2)
        return np.asarray(np.minimum(self._frames.radii, fitting))

    def offsets(self, agents: slice, k: Ints) -> Floats:
        return np.asarray(self._offsets[agents][np.arange(len(k))[:, None], k])

    def times_h(self, z: Floats) -> Floats:
        return (self._hessian() @ z[..., None])[..., 0]

    def predict(self, s: Floats, r: Floats) -> Floats:
        (m, d), r2, v = s.shape, r * r, self._u * r[..., None]
        self._A = A = np.zeros((m, 2 * d, self.theta.shape[1]))
        A[:, :d, :d], A[:, :d, d : 2 * d], A[:, d:, self._q] = v, v * r2[..., None], r2 * r2
        A[:, d:, self._h] = v.take(self._i, axis=2) * v.take(self._j, axis=2) * self._half
        theta = self.theta.copy()
        theta[:, :d] += self.times_h(s)
        return (A @ theta[..., None])[..., 0]

    def shift(self, s: Floats) -> None:
        self._shift(self._jacobian(s))

    def _jacobian(self, s: Floats) -> Floats:
        """Return the derivative of H s by the entries of H."""
        J = np.zeros((*s.shape, len(self._i)))
        J[:, self._all[0, :, None], self._entry] = s[:, None]
        return J

    def _shift(self, J: Floats) -> None:
        d, h = self._d, self._h
        self.theta[:, :d] += (J @ self.theta[:, h, None])[..., 0]
        self.P[:, :d] += J @ self.P[:, h]
        self.P[:, :, :d] += self.P[:, :, h] @ J.mT

    def _process_noise(self, s: Floats, J: Floats, variances: Variances) -> Floats:
        """Return the covariance of the coefficients' change over the move `s`.

        Third derivatives change H in step with the distance, and so g by half of that times `s`.
        """
        d, h, entries = self._d, self._h, self.theta[:, self._h]
        third = variances.fitted[:, TAU_ODD] + c.BIAS_THIRD * np.maximum(mean(self.bias()), 0)
        change = (c.THIRD * third * total(s * s))[:, None] / self._half
        share = c.SCALING * total(change) / (total(entries * entries) + c.TINY)
        scaling = np.zeros(self.theta.shape)
        scaling[:, h] = entries * np.sqrt(np.minimum(share, 1))[:, None]
        scaling[:, :d] = (J @ scaling[:, h, None])[..., 0] / 2
        Q, cross = scaling[:, :, None] @ scaling[:, None], J * (change[:, None] / 2)
        Q[:, :d, :d] += cross @ J.mT * (2 / 3)
        Q[:, :d, h] += cross
        Q[:, h, :d] += cross.mT
        _diagonals(Q)[:, h] += change
        return Q

    def update(self, s: Floats, evidence: Evidence, variances: Variances, learn: Bools) -> None:
        (m, d), seen, J = s.shape, evidence.counts > 0, self._jacobian(s)
        Q = self._process_noise(s, J, variances)
        self._shift(J)
        A = self._A * seen[..., None]
        e = evidence.y[..., None] * seen[..., None] - A @ self.theta[..., None]
        AP, AQ = A @ self.P, A @ Q

        # The innovations' covariance S has a term for each fitted variance, for P and for nu.
        terms = np.zeros((m, FITTED + 2, 2 * d, 2 * d))
        flat, diagonals = terms.reshape(m, FITTED + 2, -1), _diagonals(terms)
        diagonals[:, :FITTED] = variances.of_pairs(evidence.r) * seen[:, None]
        terms[:, TAU_ODD] += AQ @ A.mT
        terms[:, FITTED] = AP @ A.mT
        nu, both = variances.independent()[:, None], seen[:, d:, None] & seen[:, None, d:]
        floor = _S_JITTER / 100 * diagonals.max(axis=(1, 2))[:, None] + c.TINY
        diagonals[:, -1] = nu / (2 * np.where(seen, evidence.counts, 1)) + floor
        terms[:, -1, d:, d:] += both * (nu / np.maximum(evidence.centre_count, 1)[:, None])[:, None]
        terms[:, OMEGA, d:, d:] += both * variances.fitted[:, OMEGA, None, None]

        inverse = _invert(np.add.reduce(terms, 1))
        w = inverse @ e
        shown, due = ((flat[:, :-1] @ a.reshape(m, -1, 1))[..., 0] for a in (w * w.mT, inverse))
        factors = variances.fit(learn, shown, due, evidence.agents)
        variances.note_surprise(learn, (w.mT @ e)[:, 0, 0] / np.maximum(seen.sum(axis=1), 1))
        S = (factors[:, None] @ flat[:, :-1]).reshape(m, 2 * d, 2 * d) + terms[:, -1]
        _diagonals(S)[:] *= 1 + _S_JITTER

        of_p, of_q = factors[:, FITTED, None, None], factors[:, TAU_ODD, None, None]
        AP = of_p * AP + of_q * AQ
        gain = _invert(S) @ AP
        self.theta += (e.mT @ gain)[:, 0]
        P = of_p / 2 * self.P + of_q / 2 * Q
        _diagonals(P)[:] *= 1 + _P_JITTER
        P -= AP.mT @ (gain / 2)
        np.add(P, P.mT, out=self.P)

    def regularise(self, who: Bools, variances: Variances) -> None:
        d, h, theta, doubts = self._d, self._h, self.theta, self.doubts
        slope, level = mean(self.g * self.g + doubts[:, :d]), total(theta * self._trace)
        h_doubt, b_doubt = mean(doubts[:, h]), mean(doubts[:, d : 2 * d])
        h_seen = mean((theta - level[:, None] * self._trace)[:, h] ** 2) - h_doubt
        h_prior = np.maximum(h_seen, c.H_PRIOR * slope + c.H_SPREAD * level * level / d)
        b_prior = c.FIRST_BIAS * variances.fitted[:, TAU_ODD] + c.B_PRIOR * slope
        of_h = np.sqrt(clip(h_prior / h_doubt, c.MOST_SHRINK, 1))
        of_b = np.sqrt(clip(np.maximum(mean(self.bias()), b_prior) / b_doubt, c.MOST_SHRINK, 1))
        some = np.flatnonzero(who & (of_h * of_b < 1))
        if not len(some):
            return
        scale = np.ones((len(some), 1, theta.shape[1]))
        scale[:, 0, d : h.start], scale[:, 0, h] = of_b[some, None], of_h[some, None]

        def shrunk(a: Floats) -> Floats:
            """The trace of H is measured far better than the rest, and is kept."""
            trace = a @ self._trace[:, None] * (1 - of_h[some, None, None])
            return np.asarray(a * scale + trace * self._trace)

        theta[some] = shrunk(theta[some, None])[:, 0]
        self.P[some] = shrunk(np.ascontiguousarray(shrunk(self.P[some]).mT))

    def curvature(self) -> Curvature:
        values, V = np.linalg.eigh(self._hessian())
        square = total(self.P.reshape(len(V), -1).take(self._products, axis=1))
        return Curvature(values, np.sqrt(np.abs(_diagonals(V.mT @ square @ V)) + c.TINY), V)

    def slope_variances(self) -> Floats:
        inverse = self._inverse
        return np.abs(_diagonals(inverse.mT @ self.P[:, : self._d, : self._d] @ inverse))

    def root(self, curvature: Curvature, values: Floats) -> Floats:
        assert curvature.vectors is not None
        return np.asarray(self.L @ (curvature.vectors / np.sqrt(values)[:, None]))

    def reshape(
        self,
        who: Bools,
        curvature: Curvature,
        factors: Floats,
        lost: Floats,
        limits: tuple[Floats, Floats],
    ) -> Floats:
        V = curvature.vectors
        assert V is not None
        L = self.L @ (V * factors[:, None] @ V.mT)
        widths = norm(L)
        # Narrowing along whitened directions keeps a thin ellipsoid inside its valley.
        excess = np.sqrt(clip((widths / limits[1]) ** 2 - 1, 0, 1 / c.LEAST_AXIS)) / widths
        cuts = np.concatenate([L * excess[..., None], self._u * (c.AVOID * lost)[..., None]], 1)
        if cuts.any():
            factor = np.asarray(np.linalg.cholesky(self._eye + cuts.mT @ cuts), np.float64)
            L = L @ _invert(factor).mT
            widths = norm(L)
        # Of all roots of L L', the one nearest a diagonal keeps the frames' small entries.
        unit = L / widths[..., None]
        U, axes, _ = np.linalg.svd(np.where(np.isfinite(unit), unit, self._eye))
        root = U * np.maximum(axes, c.LEAST_AXIS)[:, None] @ U.mT
        L = np.maximum(widths, limits[0])[..., None] * root
        M, k = self._inverse @ L, np.ones(len(L))
        change = np.abs(M.mT @ M - self._eye).max(axis=(1, 2))
        if len(some := np.flatnonzero(who & (change > c.LEAST_CHANGE))):
            self.L[some], k[some] = L[some], self._transform(some, M[some])
            self.restored()
        return k

    def _transform(self, some: Ints, M: Floats) -> Floats:
        """Rewrite the coefficients for z = M z_new, and return M's root mean square gain."""
        d, h, i, j, square = self._d, self._h, self._i, self._j, M @ M.mT
        k2 = mean(_diagonals(square))[:, None, None]
        T = np.zeros((len(some), *self.P.shape[1:]))
        T[:, :d, :d], T[:, d : 2 * d, d : 2 * d] = M.mT, M.mT * k2
        T[:, self._q, self._q] = k2[:, 0, 0] ** 2
        left, right = M.mT.take(i, axis=1), M.mT.take(j, axis=1)
        products = left.take(i, 2) * right.take(j, 2) + left.take(j, 2) * right.take(i, 2)
        T[:, h, h] = self._half * products
        self.theta[some] = theta = (T @ self.theta[some, :, None])[..., 0]
        P = T @ self.P[some] @ T.mT
        # b and q are means over directions, so a change of shape makes them less certain.
        uneven, higher = mean(total((square / k2 - self._eye) ** 2)), slice(d, h.start)
        sizes = theta[:, higher] ** 2 - _diagonals(P)[:, higher]
        sizes[:, :d] = mean(sizes[:, :d])[:, None]
        _diagonals(P)[:, higher] += uneven[:, None] * np.maximum(sizes, 0)
        self.P[some] = P
        return np.sqrt(k2[:, 0, 0])

    def errors(
        self, curvature: Curvature, values: Floats, held: Bools, bias: Floats
    ) -> tuple[Floats, Floats]:
        assert curvature.vectors is not None
        R = self.root(curvature, values)
        normals = R / np.abs(R).max(axis=2, keepdims=True)
        normals = np.where(held[..., None] & np.isfinite(normals), normals, 0)
        free = self._eye - np.linalg.pinv(normals) @ normals
        response = free @ (curvature.vectors / np.sqrt(values)[:, None]).mT
        doubts = self.P[:, : self._d, : self._d] + bias[:, None, None] * self._eye
        spread = response @ doubts @ response.mT
        return np.abs(_diagonals(R @ spread @ R.mT)), total(_diagonals(spread)) / 2
