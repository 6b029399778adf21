"""The filter with the exact covariance of g, b, q and the upper triangle of H."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto.algebra import diagonal, outer, scaled, times, total
from mpizo.methods.auto.evidence import Design, Evidence
from mpizo.methods.auto.model import JITTER, Model, inverse
from mpizo.methods.auto.variances import FITTED, NU, SLOPES, TAU_ODD, TERMS, Variances


class Full(Model):
    def __init__(self, widths: Floats) -> None:
        super().__init__(widths)
        k = self._k
        self._i, self._j = i, j = np.triu_indices(k)
        p = 2 * k + 1 + len(i)
        self._h, self._entry = slice(2 * k + 1, p), np.zeros((k, k), int)
        self._entry[i, j] = self._entry[j, i] = np.arange(len(i))
        self._half = np.where(i == j, 0.5, 1.0)
        self._on_diagonal = np.append(np.zeros(2 * k + 1), i == j)
        place = self._entry + self._h.start
        self._products = place[:, None] * p + place[None]  # Where P holds Cov(H_ik, H_jk).
        self.P = np.zeros((*self.q.shape, p, p))

    def h_doubt(self) -> Floats:
        return total(self.P.reshape(*self.q.shape, -1).take(self._products, axis=-1))

    def _g_doubt(self) -> Floats:
        return self.P[..., : self._k, : self._k]

    def _q_doubt(self) -> Floats:
        return self.P[..., 2 * self._k, 2 * self._k]

    def _h_with_q(self) -> Floats:
        return self.P[..., 2 * self._k, self._h][..., self._entry]

    def _begin(self, who: Bools, bend: Floats, own: Floats, common: Floats) -> None:
        i, j, q = self._i, self._j, 2 * self._k
        both = np.stack([self._on_diagonal, np.arange(len(self._on_diagonal)) == q])
        P = both.T @ common @ both
        diagonal(P)[..., self._h] += np.where(i == j, own[..., i], bend[..., i] * bend[..., j] / 2)
        self.P[who] += P

    def shift(self, s: Floats) -> None:
        self._shift(s, self._jacobian(s))

    def _jacobian(self, s: Floats) -> Floats:
        """Return the derivative of H s by the entries of H."""
        J = np.zeros((*s.shape, len(self._i)))
        J[..., np.arange(self._k)[:, None], self._entry] = s[..., None, :]
        return J

    def _shift(self, s: Floats, J: Floats) -> None:
        self.g = self.g + times(self.H, s)
        self.P[..., : self._k, :] += J @ self.P[..., self._h, :]
        self.P[..., : self._k] += self.P[..., self._h] @ J.mT

    def _process_noise(self, s: Floats, J: Floats, variances: Variances) -> Floats:
        """Return the covariance of the coefficients' change over the move `s`.

        H changes in step with the distance, and so g by half of that times `s`.
        """
        k, h, Q = self._k, self._h, np.zeros(self.P.shape)
        change, drift = self._change(s, variances)
        change = change[..., None] / self._half
        cross = J * (change[..., None, :] / 2)
        Q[..., :k, :k] += cross @ J.mT * (2 / 3)
        Q[..., :k, h] += cross
        Q[..., h, :k] += cross.mT
        diagonal(Q)[..., h] += change
        diagonal(Q)[..., k : h.start] += drift[..., None]
        return Q

    def update(
        self, s: Floats, design: Design, evidence: Evidence, variances: Variances
    ) -> tuple[Floats, Floats]:
        k, V, r2, J = self._k, design.V, design.r**2, self._jacobian(s)
        Q = self._process_noise(s, J, variances)
        self._shift(s, J)
        A = np.zeros((*self.q.shape, 2 * k, self.P.shape[-1]))
        A[..., :k, :k], A[..., :k, k : 2 * k], A[..., k:, 2 * k] = V, V * r2[..., None], r2 * r2
        A[..., k:, self._h] = V.take(self._i, axis=-1) * V.take(self._j, axis=-1) * self._half
        seen = np.concatenate([evidence.odd_count, evidence.even_count], axis=-1) > 0
        A *= seen[..., None]
        e = np.concatenate([evidence.odd, evidence.even], axis=-1) * seen
        AP, AQ = A @ self.P, A @ Q

        # The innovations' covariance has a term for each fitted variance, and one for P.
        terms = np.zeros((*self.q.shape, TERMS, 2 * k, 2 * k))
        diagonal(terms)[..., :FITTED, :k] = variances.of_pairs(
            design.r, evidence.odd_count, odd=True
        )
        diagonal(terms)[..., :FITTED, k:] = variances.of_pairs(
            design.r, evidence.even_count, odd=False
        )
        terms[..., NU, k:, k:] += variances.noise(evidence.centre_count)[..., None, None]
        terms *= outer(seen, seen)[..., None, :, :]
        terms[..., TAU_ODD, :, :] += AQ @ A.mT
        terms[..., SLOPES, :, :] = AP @ A.mT
        flat, shape = terms.reshape(*self.q.shape, TERMS, -1), terms[..., 0, :, :].shape
        precision = inverse(np.add.reduce(terms, -3))
        w = times(precision, e)
        shown, due = (times(flat, a.reshape(*self.q.shape, -1)) for a in (outer(w, w), precision))
        factors = variances.fit(shown, due, seen[..., :k].sum(axis=-1, dtype=float))
        precision = inverse(times(flat.mT, factors).reshape(shape))

        of_p, of_q = factors[..., SLOPES], factors[..., TAU_ODD]
        AP = scaled(AP, of_p) + scaled(AQ, of_q)
        gain = precision @ AP
        update = times(gain.mT, e)
        self.g, self.b = self.g + update[..., :k], self.b + update[..., k : 2 * k]
        self.q, self.H = (
            self.q + update[..., 2 * k],
            self.H + update[..., self._h][..., self._entry],
        )
        P = scaled(self.P, of_p / 2) + scaled(Q, of_q / 2)
        diagonal(P)[:] *= 1 + 10 * JITTER
        P -= AP.mT @ (gain / 2)
        np.add(P, P.mT, out=self.P)
        own = times(gain.mT, np.concatenate([evidence.own_odd, evidence.own_even], axis=-1))
        H = own[..., self._h][..., self._entry] + scaled(self._eye, 2 * own[..., 2 * k])
        return own[..., :k] + own[..., k : 2 * k], H

    def _transform(self, M: Floats, k2: Floats) -> None:
        k, h, i, j = self._k, self._h, self._i, self._j
        T = np.zeros(self.P.shape)
        T[..., :k, :k], T[..., k : 2 * k, k : 2 * k], T[..., 2 * k, 2 * k] = (
            M.mT,
            scaled(M.mT, k2),
            k2 * k2,
        )
        left, right = M.mT.take(i, axis=-2), M.mT.take(j, axis=-2)
        products = left.take(i, -1) * right.take(j, -1) + left.take(j, -1) * right.take(i, -1)
        T[..., h, h] = self._half * products
        self.P = T @ self.P @ T.mT
