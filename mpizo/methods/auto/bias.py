"""Extrapolate estimates at several radii to radius zero, and choose the radii to use next.

A central difference at radius h is off by some b(h). Each coordinate's b is taken to be a Gaussian
process that grows as h^2 up to an unknown length, where the objective stops being nearly quadratic.
Beyond it b either grows as h or levels off. The length and the amplitude are averaged over a grid,
weighted by the evidence of all coordinates and of the stiffness. The weights on the radii that
result are a kernel in the paper's sense: they cancel as much bias as the noise makes worthwhile.
"""

from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.methods.auto.ledger import Rungs
from mpizo.methods.auto.plan import FULL_DIM

_LENGTHS = np.array([0.12, 0.35, 0.35, 0.9, 0.9, 2.2, 5.5, 14])  # in units of the leading radius
_LEVELS_OFF = np.array([1, 1, 0, 1, 0, 0, 0, 0], bool)
_LENGTH_PRIOR = np.array([0.5, 0.5, 0.5, 0.5, 0.5, 1, 1, 1])
_AMPLITUDES = np.append(2 * 2.5 ** -np.arange(11.0), 0)  # b at that length, in units of it
# The prior of the amplitude, for an objective whose stiffness changes wholly over the length, and
# for a quadratic with a small blemish or none.
_STRONG = np.array([0.3, 1, 1.5, 1.5, 1, 0.5, 0.2, 0.1, 0.05, 0.03, 0.02, 0.05])
_WEAK = np.append(np.full(11, 0.1), 2)
_SCENARIOS = 12


def _variation() -> Floats:
    """Return how likely each amplitude is for one coordinate, given the common one."""
    steps = np.arange(len(_AMPLITUDES))
    chances = np.exp(-0.9 * np.abs(steps[:, None] - steps))
    chances[-1] = steps == steps[-1]
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


_VARIATION = _variation()


def _smooth(size: Floats, place: Floats, skews: Floats) -> Floats:
    """Return a smooth process's covariance. Probes of another shape stray from its curve."""
    near = np.exp(-0.5 * (place[:, :, None] - place[:, None]) ** 2) + np.diag(skews + 1e-10)
    return np.asarray(size[:, :, None] * size[:, None] * near)


def _covariances(radii: Floats, skews: Floats, leading: float) -> Floats:
    """Return the covariance of b at the radii for each length, at amplitude 1."""
    lengths, flat = leading * _LENGTHS[:, None], _LEVELS_OFF[:, None]
    bent = 1 + (radii / lengths) ** 2
    size = radii**2 / lengths / np.where(flat, bent, np.sqrt(bent))
    place = 0.6 * np.where(flat, 2 - 2 / np.sqrt(bent), np.log(bent))
    return _smooth(size, place, 0.5 * skews)


@dataclass(frozen=True, eq=False, repr=False)
class Extrapolation:
    """The estimate at radius zero, and its variances with the bias that may remain.

    Attributes:
        belief: the probability of each length and amplitude.
        leading: the radius that is the lengths' unit.
    """

    mean: Floats
    variances: Floats
    belief: Floats
    leading: float


def _regress(
    kernels: Floats, values: Floats, profile: Floats, factors: Floats, amplitudes: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the constant, its variance and the likelihood, by coordinate, length and amplitude.

    This is generalised least squares, where a value's noise is its radius's `profile` times its
    coordinate's factor.
    """
    scale = profile[:, None] ** -0.5
    spectrum, turn = np.linalg.eigh(kernels * scale[..., None] * scale[..., None, :])
    ones = (scale[..., None, :] @ turn)[..., 0, :]
    data = (((values - values[0]).T[:, None] * scale)[..., None, :] @ turn)[..., 0, :]
    spread = np.maximum(spectrum, 0)[:, :, None] * amplitudes[:, None] ** 2
    trust = 1 / (factors[:, None, None, None] + spread)
    sums = trust @ np.stack(np.broadcast_arrays(ones**2, ones * data, data**2), axis=-1)
    precision, means = sums[..., 0], sums[..., 1] / sums[..., 0]
    misfit = sums[..., 2] - means * sums[..., 1]
    evidence = 0.5 * (np.log(trust).sum(axis=-1) - np.log(precision) - misfit)
    likelihood = np.exp(evidence - evidence.max(axis=(1, 2), keepdims=True)) + 1e-12
    return means + values[0, :, None, None], 1 / precision, likelihood


def _prior(rungs: Rungs, leading: float, cubic: float) -> Floats:
    """Return the odds of each length and amplitude, given how the stiffness varies.

    Without this, wide probes that agree because the bias has levelled off would pass for a
    quadratic's.
    """
    logs = np.log(1 + (rungs.sizes / (leading * _LENGTHS[:, None])) ** 2)
    kernels = _smooth(logs / 2, 0.3 * logs, 0.1 * rungs.skews)
    level = np.maximum(rungs.measured, rungs.stiffness / 2)
    variances = (
        rungs.unsure / np.maximum(level, rungs.stiffness) ** 2 + 0.02**2 + 0.01 * rungs.skews
    )
    amplitudes = np.append(np.minimum(_AMPLITUDES, 1), 0.8)
    likelihood = _regress(kernels, np.log(level)[:, None], variances[None], np.ones(1), amplitudes)[
        2
    ][0]
    return np.asarray(
        _LENGTH_PRIOR[:, None]
        * (_STRONG * likelihood[:, -1:] + (1 - 0.9 * cubic) * _WEAK * likelihood[:, :-1])
    )


def extrapolate(
    rungs: Rungs, values: Floats, variances: Floats, leading: float, cubic: float
) -> Extrapolation:
    """Combine whitened estimates and their variances, one row a radius; see `Gauges.cubic`."""
    d = values.shape[1]
    kernels = _covariances(rungs.sizes, rungs.skews, leading) / d
    if d <= FULL_DIM:
        profile, factors = variances.T, np.ones(d)
    else:  # One decomposition then serves all coordinates.
        profile = np.exp(np.log(variances).mean(axis=1))[None]
        factors = (variances.T / profile).mean(axis=1)
    means, errors, likelihood = _regress(kernels, values, profile, factors, _AMPLITUDES)
    given_common = likelihood @ _VARIATION.T
    # The model is only roughly right, so many coordinates must not make it certain.
    common = np.log(given_common).sum(axis=0) * min(1, 12 / d) + np.log(
        _prior(rungs, leading, cubic)
    )
    common = np.exp(common - common.max())
    weights = (common / common.sum() / given_common) @ _VARIATION * likelihood
    mean = (weights * means).sum(axis=(1, 2))
    error = (weights * (errors + (means - mean[:, None, None]) ** 2)).sum(axis=(1, 2))
    return Extrapolation(mean, error, common / common.sum(), leading)


def allocate(
    fit: Extrapolation, radii: Floats, skews: Floats, noise: Floats, held: Floats, steps: float
) -> Floats:
    """Return the shares of `steps` more steps for each radius that promise the least log error.

    Args:
        noise: the variance of one step at each radius, for a typical coordinate.
        held: the steps' worth of evidence that each radius already has.
    """
    quantiles = (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS
    picks = np.searchsorted(np.cumsum(fit.belief.T.ravel()), quantiles)
    amplitudes, lengths = np.divmod(picks, len(_LENGTHS))
    kernels = _covariances(radii, skews, fit.leading)[lengths] / len(fit.mean)
    kernels *= 0.8 * _AMPLITUDES[amplitudes, None, None] ** 2
    ones, shares = np.ones((_SCENARIOS, len(radii), 1)), np.full(len(radii), 1 / len(radii))
    for _ in range(12):
        counts = held + steps * shares
        raw = np.linalg.solve(kernels + np.diag(noise / counts), ones)[..., 0]
        # The fall of each scenario's log variance with one more step at each radius.
        gains = (raw**2 / raw.sum(axis=1, keepdims=True)).mean(axis=0) * noise / counts**2
        shares *= np.abs(gains) ** 0.7
        shares = np.maximum(shares / shares.sum(), 1e-6)
    return shares
