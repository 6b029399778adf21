"""The filter with the exact covariance of g, b, q and the upper triangle of H."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto.algebra import diagonal, outer, scaled, times, total
from mpizo.methods.auto.evidence import Design, Evidence
from mpizo.methods.auto.model import JITTER, Model, inverse, score
from mpizo.methods.auto.variances import FITTED, NU, SLOPES, TAU_ODD, TERMS, Variances

_BATCH_ENTRIES = 2**16  # Of the covariances that are worked on at once, to stay in the cache.


class Full(Model):
    def __init__(self, widths: Floats) -> None:
        super().__init__(widths)
        k = self._k
        self._i, self._j = i, j = np.triu_indices(k)
        p = 2 * k + 1 + len(i)
        self._h, self._entry = slice(2 * k + 1, p), np.zeros((k, k), int)
        self._entry[i, j] = self._entry[j, i] = np.arange(len(i))
        self._half = np.where(i == j, 0.5, 1.0)
        place = self._entry + self._h.start
        self._products = place[:, None] * p + place[None]  # Where P holds Cov(H_ik, H_jk).
        self.P, agents = np.zeros((*self.q.shape, p, p)), max(1, _BATCH_ENTRIES // p**2)
        self._batches = [slice(first, first + agents) for first in range(0, len(widths), agents)]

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
        places = np.append(self._h.start + self._entry.diagonal(), q)
        kinds = (places == q).astype(int)
        shared = np.ix_(np.flatnonzero(who), np.arange(self.P.shape[1]), places, places)
        self.P[shared] += common[..., kinds[:, None], kinds]
        diagonal(self.P)[who, :, self._h] += np.where(
            i == j, own[..., i], bend[..., i] * bend[..., j] / 2
        )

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

    def _process_noise(self, s: Floats, J: Floats, variances: Variances) -> tuple[Floats, Floats]:
        """Return the covariance Q of the coefficients' change over the move `s`.

        H changes in step with the distance, and so g by half of that times `s`. Q is the sum of
        some rows for g, their transpose, and a diagonal. The rows and the diagonal are returned.
        """
        k, h = self._k, self._h
        rows, entries = np.zeros(self.P[..., :k, :].shape), np.zeros(self.P.shape[:-1])
        change, drift = self._change(s, variances)
        entries[..., k : h.start] = drift[..., None]
        entries[..., h] = change[..., None] / self._half
        rows[..., h] = J * (entries[..., None, h] / 2)
        rows[..., :k] = rows[..., h] @ J.mT / 3
        return rows, entries

    def update(
        self, s: Floats, design: Design, evidence: Evidence, variances: Variances
    ) -> tuple[Floats, Floats]:
        k, V, r2, J = self._k, design.V, design.r**2, self._jacobian(s)
        q_rows, q_diagonal = self._process_noise(s, J, variances)
        self._shift(s, J)
        A = np.zeros((*self.q.shape, 2 * k, self.P.shape[-1]))
        A[..., :k, :k], A[..., :k, k : 2 * k], A[..., k:, 2 * k] = V, V * r2[..., None], r2 * r2
        A[..., k:, self._h] = V.take(self._i, axis=-1) * V.take(self._j, axis=-1) * self._half
        seen = np.concatenate([evidence.odd_count, evidence.even_count], axis=-1) > 0
        A *= seen[..., None]
        e = np.concatenate([evidence.odd, evidence.even], axis=-1) * seen
        AP, AQ = A @ self.P, A[..., :k] @ q_rows + A * q_diagonal[..., None, :]
        AQ[..., :k] += A @ q_rows.mT

        of_odd = variances.of_pairs(design.r, evidence.odd_count, odd=True)
        of_even = variances.of_pairs(design.r, evidence.even_count, odd=False)
        noise, even = np.concatenate([of_odd, of_even], axis=-1) * seen[..., None, :], seen.copy()
        even[..., :k] = False
        centre = scaled(outer(even, even), variances.noise(evidence.centre_count))
        terms = [(SLOPES, AP @ A.mT), (TAU_ODD, AQ @ A.mT), (NU, centre)]
        shown, due = np.zeros((2, *self.q.shape, TERMS))
        score(e, noise, terms, shown, due)
        factors = variances.fit(shown, due, seen[..., :k].sum(axis=-1, dtype=float))
        S = sum((scaled(term, factors[..., place]) for place, term in terms), np.zeros(1))
        diagonal(S)[:] += times(noise.mT, factors[..., :FITTED])
        del A, terms, centre  # With thousands of simulated agents, this is the peak of memory.

        of_p, of_q = factors[..., SLOPES], factors[..., TAU_ODD]
        AP *= of_p[..., None, None]
        AP += scaled(AQ, of_q)
        gain = inverse(S) @ AP
        update = times(gain.mT, e)
        self.g, self.b = self.g + update[..., :k], self.b + update[..., k : 2 * k]
        self.q, self.H = (
            self.q + update[..., 2 * k],
            self.H + update[..., self._h][..., self._entry],
        )
        # This is half of the new P until its transpose is added, which keeps it symmetric.
        self.P *= of_p[..., None, None] / 2
        self.P[..., :k, :] += scaled(q_rows, of_q)
        diagonal(self.P)[:] += q_diagonal * of_q[..., None] / 2
        diagonal(self.P)[:] *= 1 + 10 * JITTER
        for some in self._batches:
            half = self.P[some] - AP[some].mT @ (gain[some] / 2)
            np.add(half, half.mT, out=self.P[some])
        own = times(gain.mT, np.concatenate([evidence.own_odd, evidence.own_even], axis=-1))
        H = own[..., self._h][..., self._entry] + scaled(self._eye, 2 * own[..., 2 * k])
        return own[..., :k] + own[..., k : 2 * k], H

    def _transform(self, M: Floats, k2: Floats) -> None:
        for some in self._batches:
            P = self.P[some]
            self._transform_columns(P, M[some].mT, k2[some])
            P[:] = P.mT
            self._transform_columns(P, M[some].mT, k2[some])

    def _transform_columns(self, P: Floats, Mt: Floats, k2: Floats) -> None:
        """Rewrite each column of P in place, as `reframe` does the coefficients."""
        k, stack = self._k, k2.shape
        P[..., :k, :] = Mt @ P[..., :k, :]
        P[..., k : 2 * k, :] = scaled(Mt, k2) @ P[..., k : 2 * k, :]
        P[..., 2 * k, :] *= (k2 * k2)[..., None]
        H = Mt[..., None, :, :] @ P.take(self._entry + self._h.start, axis=-2)
        H = (Mt @ H.reshape(*stack, k, -1)).reshape(*stack, k * k, -1)
        P[..., self._h, :] = H.take(self._i * k + self._j, axis=-2)
