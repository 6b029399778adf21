"""Why values stray from the model: noise, roughness and terms of higher order.

The variance of a pair at radius r, pooled over N agents, is

    odd:   nu / 2N + omega + gamma r^2 + tau_odd r^6
    even:  nu / 2N + omega + kappa r^3 + tau_even r^6, and the centre's noise

nu is measured by querying the centre twice. The others are fitted to the filter's innovations.
Common seeds take nu out of each difference, and leave a seed's own slope, gamma. kappa is what a
kink or a flattening adds.
"""

import math

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.rows import clip

OMEGA, GAMMA, KAPPA, TAU_ODD, TAU_EVEN, FITTED = range(6)


class Variances(Mixed):
    """The variances, and what is needed to learn them.

    Attributes:
        nu: the variance of one query.
        order_effect: how much more the first query of a pair returns than the second.
        leads: the count, sum and sum of squares of such differences at the centre.
        fitted: omega, gamma, kappa, tau_odd and tau_even.
        surprise: the recent innovations' mean square, over what was expected.
        drift: the variance of the change in a point's value from one step to the next.
        age: the steps since the value last fell by much more than its noise.
    """

    per_agent = ("nu", "order_effect", "leads", "fitted", "surprise", "drift", "age")
    averaged_in_log = ("fitted", "age")

    def __init__(self, m: int, d: int, common: bool) -> None:
        self.common, self._optimism = common, c.OPTIMISM * math.sqrt(min(d / 10, 1))
        self.nu, self.order_effect, self.drift = np.zeros((3, m))
        self.surprise, self.age = np.ones((2, m))
        self.leads, self.fitted = np.zeros((m, 3)), np.full((m, FITTED), c.TINY)

    def forget(self, who: Bools) -> None:
        self.nu[who] = self.order_effect[who] = self.drift[who] = self.leads[who] = 0
        self.fitted[who], self.surprise[who], self.age[who] = c.TINY, 1, 1

    def guess(self, who: Bools, signal: Floats, agents: int) -> None:
        """Start the fitted variances from the mean square of the first values."""
        noise, tau = self.nu / (2 * agents), c.FIRST_MISFIT**2 * signal
        omega = c.FIRST_MISFIT * (noise + c.FIRST_MISFIT * tau)
        omega += self.common * (noise + c.FIRST_ROUGH * tau)
        gamma = self.common * c.FIRST_MISFIT * signal / agents
        guesses = np.column_stack(
            [omega, gamma, c.FIRST_KINKS * gamma + c.FIRST_ROUGH * tau, tau, tau]
        )
        self.fitted[who], self.age[who], self.drift[who] = guesses[who] + c.TINY, c.TINY, 0

    def measure(self, leads: Floats, gain: Floats) -> None:
        """Take in the centre's repeated values. A `gain`, in standard errors, outdates the old."""
        keep = 1 / (1 + (clip(gain, 0, 1 / c.EPSILON) / c.FORGET) ** 4)
        self.age = self.age * keep + 1
        weight = np.where(leads[:, 0] > 0, keep * (1 - 1 / (c.MEMORY + self.age / 2)), 1)
        self.leads = self.leads * weight[:, None] + leads
        count = self.leads[:, 0] + c.TINY
        mean, square = self.leads[:, 1] / count, self.leads[:, 2] / count
        # The random order keeps such noise from biasing a slope. Taking it off saves its variance.
        spread = np.maximum(square - mean * mean, 0)
        student = (c.SIGNIFICANT * (1 + c.STUDENT / count)) ** 2
        clear = (count > 3) & (mean * mean * (count - 1) > spread * student)
        self.order_effect = mean * clear
        before, self.nu = self.nu, np.where(clear, spread, square) / 2
        fall = np.fmin(self.nu / before, 1) ** (1 - keep)
        self.fitted[:, OMEGA] = self.fitted[:, OMEGA] * fall + c.TINY
        self.drift = self.drift * fall * (1 - c.DRIFT_DECAY)

    def remeasure(self, who: Bools, change: Floats) -> None:
        """Take in how the anchor's value has changed since it was last queried."""
        if not self.common:
            self.drift = np.where(who, (self.drift + change * change) / 2, self.drift)

    def independent(self) -> Floats:
        """Return the variance of one query that does not cancel in a difference."""
        return 0 * self.nu if self.common else self.nu

    def of_pairs(self, r: Floats) -> Floats:
        """Return each fitted variance's part in each odd and even value."""
        (m, d), cube = r.shape, r * r * r
        parts = np.zeros((m, FITTED, 2 * d))
        parts[:, OMEGA], parts[:, GAMMA, :d], parts[:, KAPPA, d:] = 1, r * r, cube
        parts[:, TAU_ODD, :d] = parts[:, TAU_EVEN, d:] = cube * cube
        return np.asarray(parts * self.fitted[..., None])

    def noise(self, agents: Floats | float) -> Floats:
        """Return the variance of an odd value that a smaller radius would not lessen."""
        return np.asarray(self.independent() / (2 * agents) + self.fitted[:, OMEGA])

    def of_rise(self, count: Floats, length: Floats) -> Floats:
        """Return the variance of the change over a move, with `count` values at each end."""
        ends = self.independent() / np.maximum(count, 1) + self.fitted[:, OMEGA]
        return np.asarray(2 * ends + self.fitted[:, GAMMA] * length * length + self.drift)

    def fit(self, who: Bools, seen: Floats, expected: Floats, agents: Floats) -> Floats:
        """Make a damped minorise-maximise step, and return the factors for this step's values.

        Args:
            seen, expected: e' S^-1 C S^-1 e and the trace of S^-1 C, for each fitted variance's
                term C of the innovations' covariance S, and last for the model's own.
        """
        slack = np.minimum(c.SLACK * self.surprise, 1) ** 2
        memory = c.MEMORY * (1 + c.MEMORY_GROWTH * self.age) * slack + c.LEAST_MEMORY
        seen, expected = seen + memory[:, None], expected + memory[:, None]
        seen[:, FITTED] += c.P_MEMORY * self.age
        expected[:, FITTED] += c.P_MEMORY * self.age
        # Only noise can hide a misfit. Roughness may as well be misfit itself.
        noise = self.independent() / (2 * agents) + self.fitted[:, GAMMA]
        hidden = noise / (noise + self.fitted[:, OMEGA])
        expected[:, KAPPA + self.common : FITTED] += self._optimism * hidden[:, None]
        factors = np.where(who[:, None], seen / expected, 1)
        factors[:, (OMEGA, KAPPA, TAU_ODD, TAU_EVEN)] *= factors[:, FITTED:] ** c.BLAME
        self.fitted = self.fitted * factors[:, :FITTED]
        # A weight that depended on its own value would bias the mean of skewed noise.
        factors[:, :FITTED] **= 1 / (1 + c.IMPARTIAL * self.age[:, None])
        return factors

    def note_surprise(self, who: Bools, ratio: Floats) -> None:
        self.surprise = np.where(who, (self.surprise + np.fmin(ratio, 2)) / 2, self.surprise)

    def rescale(self, who: Bools, k: Floats) -> None:
        """Follow a change of the radius by the factor `k`."""
        tau = k ** np.where(k > 1, c.GROWTH_POWER, 6)
        fitted = self.fitted * np.column_stack([np.ones(len(k)), k * k, k * k * k, tau, tau])
        floor = self.independent()[:, None] * [c.LEAST_OMEGA, 0, *[c.LEAST_TAU] * 3]
        used = np.array([1, self.common, 1, 1, 1])
        floor += c.LEAST_VARIANCE * fitted.max(axis=1, keepdims=True) * used + c.TINY
        self.fitted = np.where(who[:, None], np.maximum(fitted * used, floor), self.fitted)
