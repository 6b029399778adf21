"""Why values stray from the model: noise, roughness and terms of higher order.

The variance of a pair at radius r, from N queries, is

    odd:   nu / N + omega + gamma r^2 + tau_odd r^6
    even:  nu / N + omega + kappa r^3 + tau_even r^6, and the centre's noise

Repeated queries of the centre tell nu from the roughness omega. Common seeds take nu out of each
difference, and leave a seed's own slope, gamma. kappa is what a kink or a flattening adds.
"""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import clip, mean, total
from mpizo.methods.auto.consensus import Mixed

NU, OMEGA, GAMMA, KAPPA, TAU_ODD, TAU_EVEN, FITTED = range(7)
# The errors of g and of H are fitted likewise, as factors on the model's covariances.
SLOPES, BENDS, TERMS = range(FITTED, FITTED + 3)
_POWERS = np.array([0, 0, 2, 3, 6, 6])
_IN_ODD, _IN_EVEN = np.array([[1, 1, 1, 0, 1, 0], [1, 1, 0, 1, 0, 1]])[..., None]


class Variances(Mixed):
    """The variances, and what is needed to learn them.

    Attributes:
        fitted: nu, omega, gamma, kappa, tau_odd and tau_even.
        surprise: the recent innovations' mean square, over what was expected.
        moments: the mean and the mean square of that ratio, over the run's age.
        age: the steps since the value last fell by much more than its noise.
    """

    per_agent = ("fitted", "surprise", "moments", "age")
    averaged_in_log = ("fitted", "age")

    def __init__(self, shape: tuple[int, int], common: bool) -> None:
        self.common = common
        self.fitted, self.surprise = np.full((*shape, FITTED), c.TINY), np.ones(shape)
        self.age, self.moments = np.ones((shape[0], 1)), np.ones((*shape, 2))

    def guess(self, who: Bools, signal: Floats, count: Floats) -> None:
        """Start from the mean square of the first values."""
        tau, nu, share = c.FIRST_MISFIT**2 * signal, self.fitted[..., NU], c.FIRST_SHARE
        omega = share * (nu / count / 2 + tau * (1 if self.common else c.FIRST_MISFIT))
        gamma = self.common * signal / count  # Another seed may have quite another shape.
        guesses = np.stack([nu, omega, gamma, gamma + share * tau, tau, tau], axis=-1) + c.TINY
        self.fitted = np.where(who[..., None], guesses, self.fitted)
        self.age = np.where(who, 1, self.age)

    def forget(self, who: Bools) -> None:
        for name in self.per_agent:
            getattr(self, name)[who[:, 0]] = c.TINY if name == "fitted" else 1

    @property
    def averaged_steps(self) -> Floats:
        return 1 + c.AGED * self.age

    def grow_older(self, gain: Floats) -> Floats:
        """Count a step. Return what a `gain`, in standard errors, leaves of earlier evidence."""
        keep = 1 / (1 + (clip(gain, 0, 1 / c.EPSILON) / c.FORGET) ** 4)
        self.age = self.age * keep + 1
        return keep

    def adopt(self, nu: Floats, value: Floats) -> None:
        """Take the measured noise. Where that falls, so does the roughness, down to rounding."""
        nu = nu * (not self.common) + c.TINY
        self.fitted[..., OMEGA] *= np.minimum(nu / self.fitted[..., NU], 1) ** c.BLAME
        self.fitted[..., OMEGA] = np.fmax(self.fitted[..., OMEGA], (c.ROUNDING * value) ** 2)
        self.fitted[..., NU] = nu

    def refute(self, miss: Floats) -> None:
        """Roughness would show in the centre's change too. If that was foreseen, it is misfit."""
        omega = self.fitted[..., OMEGA].copy()
        smooth = miss**2 + self.fitted[..., NU] < c.SMOOTH * omega
        self.fitted[..., OMEGA] /= np.where(smooth, c.REFUTED, 1)
        self.fitted[..., KAPPA:] += (c.FIRST_SHARE * smooth * omega)[..., None]

    def of_pairs(self, r: Floats, count: Floats, *, odd: bool) -> Floats:
        """Return each fitted variance's part in each value."""
        parts = r[..., None, :] ** _POWERS[:, None] * (_IN_ODD if odd else _IN_EVEN)
        parts[..., NU, :] /= np.where(count > 0, count, np.inf)
        return np.asarray(parts * self.fitted[..., None])

    def noise(self, count: Floats) -> Floats:
        """Return the variance of a mean of `count` values that no radius would lessen."""
        return np.asarray(self.fitted[..., NU] / np.maximum(count, 1) + self.fitted[..., OMEGA])

    def of_rise(self, count: Floats, length: Floats) -> tuple[Floats, Floats]:
        """Return the variances from noise and from roughness in the change over a move.

        There are `count` values at each of its ends.
        """
        ends = 2 * self.fitted[..., NU] / np.maximum(count, 1)
        noise = mean(ends + self.fitted[..., GAMMA] * length * length)
        return noise[:, None], 2 * mean(self.fitted[..., OMEGA])[:, None]

    def fit(self, shown: Floats, due: Floats, values: Floats) -> Floats:
        """Make a damped minorise-maximise step on the likelihood, and return each term's factor.

        Args:
            shown, due: e' S^-1 C S^-1 e and the trace of S^-1 C, for each term C of the
                innovations' covariance S.
            values: how many values of each kind there were.
        """
        shown, due = np.abs(shown), np.abs(due)  # Rounding can make either negative.
        ratio, age = total(shown) / total(due), self.age[..., None]
        memory = self._memory(ratio, values > 0)[..., None]
        # Values that are far louder than any before them must not undo what is known.
        excess = np.fmax(ratio / c.MOST_SURPRISE, 1)[..., None]
        shown[..., SLOPES:] = shown[..., SLOPES:] / excess + c.P_MEMORY * age
        due[..., SLOPES:] += c.P_MEMORY * age
        # A misfit that noise hides is taken for less, so the radius grows until one shows.
        noise = self.fitted[..., NU] / 2 + self.fitted[..., GAMMA]
        hidden = noise / (noise + self.fitted[..., OMEGA]) * np.sqrt(np.minimum(values / 10, 1))
        due[..., [OMEGA, *range(KAPPA + self.common, FITTED)]] += c.HIDDEN * hidden[..., None]

        factors = (shown + memory) / (due + memory)
        factors[..., NU] = 1
        blame = factors[..., SLOPES] ** c.BLAME * factors[..., BENDS]
        factors[..., [OMEGA, KAPPA, TAU_ODD, TAU_EVEN]] *= blame[..., None]
        factors[..., BENDS] = np.minimum(factors[..., BENDS], 1)
        self.fitted = self.fitted * factors[..., :FITTED]
        # A weight that depended on its own value would bias the mean of skewed noise.
        now = factors[..., :FITTED] ** (1 / self.averaged_steps[..., None])
        factors[..., :FITTED] = np.where(excess > 1, np.maximum(now, excess), now)
        return factors

    def _memory(self, ratio: Floats, seen: Bools) -> Floats:
        """Return a variance's inertia, and note the innovations' `ratio` to what was expected."""
        memory = c.MEMORY * np.minimum(2 * self.surprise**2, 1) + c.LEAST_MEMORY
        self.surprise = np.where(seen, (self.surprise + np.fmin(ratio, 2)) / 2, self.surprise)
        rate, loud = (
            seen / np.minimum(self.age, c.WINDOWS[0]),
            np.fmin(ratio, np.where(self.age > c.SETTLED, c.MOST_TAIL, 2)),
        )
        self.moments += rate[..., None] * (np.stack([loud, loud**2], -1) - self.moments)
        # With normal noise the mean square is at most twice the squared mean.
        excess = self.moments[..., 1] / np.maximum(self.moments[..., 0], 1) ** 2 - 2
        return np.asarray(memory + c.TAIL_MEMORY * np.fmax(excess, 0))

    def rescale(self, k: Floats, count: Floats, bend: Floats) -> None:
        """Follow a change of the radius by the factor `k`, for pairs of `count` queries.

        `bend` is the mean eigenvalue of H at the new radius.
        """
        k = k[..., None]
        fitted = self.fitted * k ** np.where(k > 1, np.minimum(_POWERS, c.GROWTH_POWER), _POWERS)
        noise = fitted[..., :1] / count[..., None]
        signal = (c.LIKELY_MISFIT * bend[..., None]) ** 2 / noise
        share = c.LEAST_MISFIT + c.LIKELY_WEIGHT * np.nan_to_num(signal / (1 + signal) ** 2)
        floor = share * noise * [0, 1, 0, 1, 1, 1]
        floor += c.EPSILON**2 * fitted.max(axis=-1, keepdims=True) * [0, 1, self.common, 1, 1, 1]
        self.fitted = np.maximum(fitted, floor) + c.TINY
