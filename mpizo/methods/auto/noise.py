"""The noise of one query, from the centre's repeated values.

Noise may be steady or bursty, it may change, or it may be a share of the value. Three running means
each suit one of these, and they count by how well they have foretold the repeats.
"""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import total

_RELATIVE = np.array([False, False, True])


class Noise(Stateful):
    """The running means.

    Attributes:
        nu: the variance of one query.
        sums, counts, losses: for each mean, its sum and count, and its negative log-likelihood.
        order_effect: how much more the first query of a pair returns than the second.
        leads: the count, sum and sum of squares of such differences at the centre.
    """

    per_agent = ("nu", "sums", "counts", "losses", "order_effect", "leads")

    def __init__(self, m: int) -> None:
        self.nu, self.order_effect = np.zeros((2, m, 1))
        self.sums, self.counts, self.losses, self.leads = np.zeros((4, m, 1, 3))

    def forget(self, who: Bools) -> None:
        for name in self.per_agent:
            getattr(self, name)[who] = 0

    def measure(self, leads: Floats, value: Floats, keep: Floats) -> None:
        """Take in a step's `leads` at a `value`. Earlier ones `keep` a share of their weight."""
        count, keep, nu = leads[..., :1], keep[..., None], self.nu[..., None]
        squares = self._without_order(leads, keep)
        units = np.where(_RELATIVE, value[..., None] ** 2 + nu + c.TINY, 1)
        # A mean that misses a rare, large value must pay in full, so the likelihood is Gaussian.
        foretold = self._means() * units + c.EPSILON**2 * nu
        most = c.MOST_LOSS * (self.counts[..., :1] + count)
        loss = count * np.log(foretold) + np.minimum(squares / foretold, most)
        losses = self.losses * (1 - np.minimum(count, 1) / c.SCORED)
        losses += np.where(np.isfinite(total(loss))[..., None], loss / 2, 0)
        self.losses = losses - losses.min(axis=-1, keepdims=True)

        fading = np.exp(-np.sqrt(count) / c.WINDOWS) * np.where(_RELATIVE | (count == 0), 1, keep)
        self.sums, self.counts = self.sums * fading + squares / units, self.counts * fading + count
        weights = np.exp(-self.losses)
        self.nu = np.exp(total(weights * np.log(self._means() * units + c.TINY)) / total(weights))

    def _means(self) -> Floats:
        return self.sums / (self.counts + c.TINY)

    def _without_order(self, leads: Floats, keep: Floats) -> Floats:
        """Return the sum of squared noise that the leads show, less any effect of their order.

        The random order keeps such noise from biasing a slope. Taking it off saves its variance.
        """
        self.leads = self.leads * keep + leads
        number, sums, squares = self.leads.transpose(2, 0, 1)
        average = sums / (number + c.TINY)
        spread = np.maximum(squares - sums * average, 0) / number
        student = (c.SIGNIFICANT * (1 + c.STUDENT / (number - c.STUDENT))) ** 2
        clear = (number > c.STUDENT) & (average**2 * (number - 1) > spread * student)
        self.order_effect = effect = average * clear
        number, sums, squares = leads.transpose(2, 0, 1)
        left: Floats = np.maximum(squares - effect * (2 * sums - number * effect), 0)
        return left[..., None] / 2
