"""The filter for many variables, where a full covariance of H would have d^4 entries.

That is kept in Kronecker form, as a matrix K with Var(u'Hu) = (u'Ku)^2. Memory then grows as d^2
and a step's time as d^3.
"""

from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Names
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import clip, diagonal, invert, mean, outer, scaled, times, total
from mpizo.methods.auto.evidence import Design, Evidence
from mpizo.methods.auto.model import JITTER, Model, Terms, inverse, score
from mpizo.methods.auto.variances import BENDS, FITTED, NU, SLOPES, TAU_ODD, TERMS, Variances


class Kronecker(Model):
    """The covariances.

    Attributes:
        P: that of g and b where the data are centred.
        lever: the anchor less that place. The error of H adds to that of g in step with it.
        K: the Kronecker factor of H's.
        T: that of H's overall size and of q, which all even values measure.
    """

    per_agent: ClassVar[Names] = (*Model.per_agent, "lever", "K", "T")

    def __init__(self, widths: Floats) -> None:
        super().__init__(widths)
        self.lever, self.K = np.zeros(self.g.shape), np.zeros(self.H.shape)
        self.P, self.T = (np.zeros((*self.q.shape, n, n)) for n in (2 * self._k, 2))

    def h_doubt(self) -> Floats:
        doubt = (scaled(self.K, total(diagonal(self.K))) + self.K @ self.K) / 2
        size = self._size()
        return doubt + scaled(size @ size, np.abs(self.T[..., 0, 0]))

    def _g_doubt(self) -> Floats:
        pull = times(self.K, self.lever)
        return self.P[..., : self._k, : self._k] + _of_product(
            self.K, pull, total(self.lever * pull)
        )

    def _q_doubt(self) -> Floats:
        return self.T[..., 1, 1]

    def _h_with_q(self) -> Floats:
        return scaled(self._size(), self.T[..., 0, 1])

    def _begin(self, who: Bools, bend: Floats, own: Floats, common: Floats) -> None:
        self.K[who], self.T[who] = bend[..., None] * self._eye, common

    def _transform(self, M: Floats, k2: Floats) -> None:
        k, both = self._k, np.stack([M, scaled(M, k2)], axis=-3)
        blocks = self.P.reshape(*k2.shape, 2, k, 2, k).swapaxes(-3, -2)
        blocks = both.mT[..., None, :, :] @ blocks @ both[..., None, :, :, :]
        self.P = blocks.swapaxes(-3, -2).reshape(self.P.shape)
        self.K, self.lever = M.mT @ self.K @ M, times(invert(M), self.lever)
        powers = np.stack([k2, k2 * k2], axis=-1)
        self.T = self.T * outer(powers, powers)

    def shift(self, s: Floats) -> None:
        """Move the anchor by `s`, and take the model for exact on the way."""
        self.g, self.lever = self.g + times(self.H, s), self.lever + s

    def update(
        self, s: Floats, design: Design, evidence: Evidence, variances: Variances
    ) -> tuple[Floats, Floats]:
        k, r, size = self._k, design.r, self._size()
        self.shift(s)
        odd, even = evidence.odd_count > 0, evidence.even_count > 0
        A = np.concatenate([design.V, design.V * (r * r)[..., None]], axis=-1) * odd[..., None]
        V = design.V * even[..., None]
        Z = np.stack([total(V @ size * V) / 2, r**4 * even], axis=-1)
        # The pooled innovations and the agent's own excess over them go through the same gains.
        e_odd = np.stack([evidence.odd, evidence.own_odd]) * odd
        e_even = np.stack([evidence.even, evidence.own_even]) * even
        of_odd = variances.of_pairs(r, evidence.odd_count, odd=True) * odd[..., None, :]
        of_even = variances.of_pairs(r, evidence.even_count, odd=False) * even[..., None, :]
        centre = scaled(outer(even, even), variances.noise(evidence.centre_count))
        change, drift = self._change(s, variances)

        shown, due = np.zeros((2, *self.q.shape, TERMS))
        score(e_odd[0], of_odd, self._odd_terms(A, s, change), shown, due)
        score(e_even[0], of_even, self._even_terms(V, Z, centre, change), shown, due)
        factors = variances.fit(shown, due, odd.sum(axis=-1, dtype=float))
        change, drift = change * factors[..., TAU_ODD], drift * factors[..., TAU_ODD]
        self.P, self.T = scaled(self.P, factors[..., SLOPES]), scaled(self.T, factors[..., BENDS])
        self.K, factors = scaled(self.K, np.sqrt(factors[..., BENDS])), factors[..., :FITTED]

        # The change of g shows H half way along the move, and the even values show it at the end.
        self.K = _widened(self.K, change / 2)
        diagonal(self.P)[..., :k] += (c.BRIDGE * change * total(s * s) / 2)[..., None]
        diagonal(self.P)[..., k:] += drift[..., None]
        g, b, H = self._take_odd(A, e_odd, times(of_odd.mT, factors))
        self.K = _widened(self.K, change / 2)
        diagonal(self.T)[:] += np.stack([change, drift], axis=-1)
        noise = scaled(centre, factors[..., NU])
        diagonal(noise)[:] += times(of_even.mT, factors)
        more, q = self._take_even(V, Z, size, e_even - total(V @ H * V) / 2, noise)

        g, H = g + times(more, self.lever), H + more
        self.g, self.b, self.q, self.H = self.g + g[0], self.b + b[0], self.q + q[0], self.H + H[0]
        return g[1] + b[1], H[1] + scaled(self._eye, 2 * q[1])

    def _odd_terms(self, A: Floats, s: Floats, change: Floats) -> Terms:
        U, pull = A[..., : self._k], times(self.K, self.lever)
        moved = _of_product(U @ U.mT, times(U, s), total(s * s))
        return [
            (SLOPES, A @ self.P @ A.mT),
            (BENDS, _of_product(U @ self.K @ U.mT, times(U, pull), total(self.lever * pull))),
            (TAU_ODD, scaled(moved, change * (1 / 2 + c.BRIDGE))),
        ]

    def _even_terms(self, V: Floats, Z: Floats, centre: Floats, change: Floats) -> Terms:
        return [
            (BENDS, (V @ self.K @ V.mT) ** 2 / 4 + Z @ self.T @ Z.mT),
            (TAU_ODD, scaled((V @ V.mT) ** 2 / 4 + outer(Z[..., 0], Z[..., 0]), change)),
            (NU, centre),
        ]

    def _size(self) -> Floats:
        """Return how H depends on its size."""
        size = scaled(self.H, np.sign(total(diagonal(self.H))))
        error = mean(diagonal(self.K)) * np.sqrt(self._k / 2) + np.sqrt(np.abs(self.T[..., 0, 0]))
        diagonal(size)[:] += error[..., None] + c.TINY**0.5
        return scaled(size, 1 / np.sqrt(mean(total(size * size))))

    def _take_odd(self, A: Floats, e: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
        """Update P and K, and return the changes of g, b and H. That of H is a secant update."""
        k, U, pull = self._k, A[..., : self._k], times(self.K, self.lever)
        reach = total(self.lever * pull)
        C, AP = _of_product(self.K, pull, reach), A @ self.P
        S = AP @ A.mT
        diagonal(S)[:] += noise
        w, learnt = _weigh(e, S, U @ C @ U.mT)
        update, slope = times(AP.mT, w), times(U.mT, w)
        g, turn = update[..., :k] + times(C, slope), times(self.K, slope)
        self.K = self.K - scaled(outer(pull, pull), (1 - JITTER) * learnt / (reach + c.TINY))

        # Where the data are centred, g is independent of H. That place moves by the gain.
        gain = (inverse(S) @ AP).mT
        diagonal(self.P)[:] *= 1 + JITTER
        self.P -= gain @ AP
        moved = gain @ U
        del S, AP, gain  # This is the peak of a run's memory.
        share = clip(mean(diagonal(moved[..., :k, :])), 0, 1)
        diagonal(moved[..., :k, :])[:] -= share[..., None]
        self.P += moved @ scaled(C, 1 - learnt) @ moved.mT
        self.P, self.lever = (self.P + self.P.mT) / 2, self.lever * (1 - share)[..., None]
        half = outer(turn, pull / 2)
        return g, update[..., k:], half + half.mT

    def _take_even(
        self, V: Floats, Z: Floats, size: Floats, e: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        """Update K and T, and return the changes of H and q."""
        k, VK, ZT = self._k, V @ self.K, Z @ self.T
        gram = VK @ V.mT
        precision = inverse(noise + gram * gram / 4 + ZT @ Z.mT)
        w = times(precision, e)
        common = times(ZT.mT, w)
        change = VK.mT @ (VK * w[..., None]) / 2 + scaled(size, common[..., 0])
        T = self.T * (1 + JITTER * np.eye(2)) - ZT.mT @ precision @ ZT
        self.T = (T + T.mT) / 2
        # The nearest Kronecker form to the exact covariance, by one flip-flop iteration.
        weights = precision * gram / (2 * (k + 1))
        left = np.maximum(1 - mean(total(weights * gram)), JITTER)
        K = scaled(self.K - VK.mT @ weights @ VK, left**-0.5)
        diagonal(K)[:] = np.abs(diagonal(K)) + JITTER * diagonal(self.K)
        self.K = (K + K.mT) / 2
        return (change + change.mT) / 2, common[..., 1]


def _of_product(K: Floats, pull: Floats, reach: Floats) -> Floats:
    """Return the covariance of H s, from K, K s and s'K s."""
    return (scaled(K, reach) + outer(pull, pull)) / 2


def _weigh(e: Floats, S: Floats, secant: Floats) -> tuple[Floats, Floats]:
    """Return the innovations over their covariance S + `secant`, and the share of the latter."""
    precision = inverse(S + secant)
    return times(precision, e), mean(total(precision * secant))


def _widened(K: Floats, variance: Floats) -> Floats:
    """Return the Kronecker factor after a random change of this `variance` in each u'Hu."""
    level = mean(diagonal(K))
    size = np.sqrt(level * level + variance) + c.TINY
    K = scaled(K, level / size)
    diagonal(K)[:] += (variance / size)[..., None]
    return K
