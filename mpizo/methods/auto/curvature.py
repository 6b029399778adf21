"""Learn the shape of the Hessian from the probes' bends and from changes in the gradient.

The shape M leaves out the overall size, the stiffness, which depends on the probe radius where
the objective is not quadratic. What arrives here has been divided by it.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.probing import DenseProbing, Probing

_MOST_CHANGE = 16.0
_MEMORY = 20


@dataclass(frozen=True, eq=False, repr=False)
class Bends:
    """Second derivatives along the rows of some steps.

    Attributes:
        noise: the variance of one value.
        doubt: the relative variance that comes of this radius not being the one that matters.
    """

    probing: Probing
    bends: Floats
    noise: float
    doubt: float


@dataclass(frozen=True, eq=False, repr=False)
class Secant:
    """The change of the gradient over a move, with the variance of each whitened coordinate."""

    move: Floats
    change: Floats
    variances: Floats

    def over(self, stiffness: float) -> "Secant":
        return Secant(self.move, self.change / stiffness, self.variances / stiffness**2)


class Curvature(Stateful):
    """A diagonal from surveys, with BFGS corrections from the latest moves: memory linear in d.

    Attributes:
        metric: M.
        shape: the part of M that shapes the probes.
    """

    shared: ClassVar[tuple[str, ...]] = ("_scales", "_moves", "_changes")

    def __init__(self, scales: Floats) -> None:
        self._scales = scales
        self._moves = self._changes = np.empty((0, len(scales)))
        self.restored()

    def restored(self) -> None:
        self.shape = self.metric = Metric.diagonal(self._scales)
        if not len(self._moves):
            return
        moves, changes = self._moves / self._scales, self._changes * self._scales
        both = np.vstack([moves, changes])
        span = np.linalg.qr(both.T / np.linalg.norm(both, axis=1))[0]
        matrix = np.eye(span.shape[1])
        for s, y in zip(moves @ span, changes @ span, strict=True):
            pushed = matrix @ s
            if s @ y > 0 and s @ pushed > 0:
                matrix += np.outer(y, y / (s @ y)) - np.outer(pushed, pushed / (s @ pushed))
        spectrum, turn = np.linalg.eigh(matrix)
        self.metric = Metric(self._scales, span @ turn, np.clip(spectrum, 1e-9, 1e9))

    def begin(self, scales: Floats, doubts: Floats) -> None:
        """Take the diagonal from the first surveys, with the relative variance of each entry."""
        self._scales = scales
        self.restored()

    def stretch(self, factors: Floats | float) -> None:
        """Multiply the variables' scales, and keep how they are coupled."""
        self._scales = self._scales * factors
        self.restored()

    def rescale(self, ratio: float, moments: Floats, cubic: float) -> None:
        """Take note that probes with these moments have changed the stiffness by `ratio`."""

    def learn(self, bends: list[Bends], secant: Secant | None, moved: float, cubic: float) -> None:
        """Take in an epoch, made `moved` radii from the one before; see `Gauges.cubic`."""
        if secant is None:
            return
        expected = self.metric.times(secant.move)
        surprise = self.shape.contract(secant.change - expected)
        along = self.shape.whiten(secant.move)
        if not along.any():
            return
        along /= np.linalg.norm(along)
        # Only what stands out from the noise is kept: along the move, and across it.
        direct = float(surprise @ along)
        across = surprise - direct * along
        kept = _clear(direct**2, 4 * float(along**2 @ secant.variances)) * direct * along
        kept += _clear(float(across @ across), 2 * float(secant.variances.sum())) * across
        if not kept.any():
            return
        change = expected + self.shape.release(kept)
        bend, before = float(change @ secant.move), float(expected @ secant.move)
        if bend < before / _MOST_CHANGE:  # Powell's damping keeps M positive definite.
            change += (expected - change) * (before / _MOST_CHANGE - bend) / (before - bend)
        self._moves = np.vstack([self._moves, secant.move])[-_MEMORY:]
        self._changes = np.vstack([self._changes, change])[-_MEMORY:]
        self.restored()

    def doubt(self) -> float:
        """Return the relative variance of M times a move."""
        return 0.1

    def slack(self) -> Floats | float:
        """Return what each variable's variance gains, per unit of whitened variance, because M
        had to be kept stiffer than the estimate."""
        return 0.0


def _clear(square: float, noise: float) -> float:
    return 1 - noise / square if square > noise else 0.0


class FullCurvature(Curvature):
    """A Kalman filter on all d (d + 1) / 2 entries, kept in the coordinates that M whitens."""

    shared = ("_scales", "_basis", "_spectrum", "_entries", "_covariance")

    def __init__(self, scales: Floats) -> None:
        d = len(scales)
        self._i, self._j = np.triu_indices(d)
        self._weights = np.where(self._i == self._j, 1, math.sqrt(2))
        self.begin(scales, np.ones(d))

    def restored(self) -> None:
        self.shape = self.metric = Metric(self._scales, self._basis, self._spectrum)

    def begin(self, scales: Floats, doubts: Floats) -> None:
        d, on_diagonal = len(scales), self._i == self._j
        self._scales, self._basis, self._spectrum = scales, np.eye(d), np.ones(d)
        self._entries = on_diagonal.astype(np.float64)
        self._covariance = np.diag(np.where(on_diagonal, doubts[self._i] + 0.3, 0.5 / d))
        self.restored()

    def _features(self, a: Floats, b: Floats) -> Floats:
        """Return the rows whose product with the entries is a' H b."""
        i, j = self._i, self._j
        if a is b:
            return a[..., i] * a[..., j] * self._weights
        return (a[..., i] * b[..., j] + a[..., j] * b[..., i]) * (self._weights / 2)

    def rescale(self, ratio: float, moments: Floats, cubic: float) -> None:
        """Divide the entries by the part of `ratio` that they foresaw.

        The Hessian is the stiffness times the entries, so that part leaves it as it was. The rest,
        and far from a quadratic all of it, is a real change in the Hessian's size.
        """
        if cubic > 0.6:
            return
        whitened = self.metric.whiten_moments(moments[None]).reshape(moments.shape)
        row = whitened[self._i, self._j] * self._weights / np.trace(whitened)
        foreseen = float(row @ self._entries)
        slack = min(3 * (1 - cubic) * math.sqrt(float(self._variances(row[None])[0])), 0.5)
        least, most = np.clip(foreseen - slack, 0.2, 1), max(foreseen + slack, 1)
        share = np.clip(ratio, least, most)
        self._entries, self._covariance = self._entries / share, self._covariance / share**2

    def learn(self, bends: list[Bends], secant: Secant | None, moved: float, cubic: float) -> None:
        rows: list[Floats] = []
        errors: list[Floats] = []
        for some in bends:
            features, error, noise = self._bend_rows(some)
            expected = float(noise.mean() + self._variances(features[:64]).mean())
            limit = 4 * math.sqrt(max(expected, 2.2 * float(np.sort(error**2)[len(error) // 2])))
            error = np.clip(error, -limit, limit)
            by_chance = expected * (1 + 2.5 / math.sqrt(len(error)))
            excess = max(0.0, float(error @ error) / len(error) - by_chance)
            if not rows:
                # What the leading radius shows beyond noise is a Hessian that is new or changed,
                # the more so after a long move, or else a departure from any quadratic.
                change = min((1 - cubic * (0.9 - 0.6 * min(1.0, moved))) * excess, 1.0)
                self._loosen(change + 1e-5 + 0.02 * cubic * min(1.0, moved), secant, cubic)
                excess -= change
            spread = np.sqrt(noise + excess + some.doubt + 1e-5)
            rows.append(features / spread[:, None])
            errors.append(error / spread)
        if secant is not None and (length := self.metric.norm(secant.move)) > 0:
            along = self.metric.whiten(secant.move) / length
            features = self._features(np.eye(len(along)), along)
            error = self.metric.contract(secant.change) / length - features @ self._entries
            noise = secant.variances / length**2
            stiffer = float(along @ error)
            if stiffer > 1 + 3 * cubic + 3 * math.sqrt(float(along**2 @ noise)):
                # Far stiffer than thought, which the weights below would take for an outlier.
                own = stiffer * self._features(along, along)
                self._covariance = self._covariance + (1 - 0.9 * cubic) * np.outer(own, own)
            excess_by_row = np.maximum(error**2 - noise - self._variances(features), 0)
            typical = np.sort(excess_by_row)[len(error) // 2]
            spread = np.sqrt(noise + np.maximum(typical, excess_by_row / 2) + 1e-3)
            rows.append(features / spread[:, None])
            errors.append(error / spread)
        if rows:
            self._update(np.vstack(rows), np.concatenate(errors))
            self._rewhiten()

    def _variances(self, features: Floats) -> Floats:
        return np.asarray(np.maximum((features @ self._covariance * features).sum(axis=1), 0))

    def _loosen(self, change: float, secant: Secant | None, cubic: float) -> None:
        """Allow for a change of the Hessian. Off a quadratic it mostly rescales what has moved."""
        axes = np.eye(len(self._scales))
        rescalings = self._features(self.metric.contract(axes), self.metric.whiten(axes))
        shares = np.ones(len(axes)) if secant is None else (secant.move / self._scales) ** 2
        variances = np.minimum(15 * cubic * change * (0.2 + 0.8 * shares / shares.mean()), 2)
        rescalings *= np.sqrt(variances / (rescalings**2).sum(axis=1))[:, None]
        anywhere = (1.5 - 1.35 * cubic) * change * np.eye(len(self._entries))
        self._covariance = self._covariance + anywhere + rescalings.T @ rescalings

    def _bend_rows(self, some: Bends) -> tuple[Floats, Floats, Floats]:
        """Return the features, errors and noise of the bends, each scaled to a row of length 1."""
        assert isinstance(some.probing, DenseProbing)
        count, width = len(some.bends), len(some.probing.joint)
        z = self.metric.whiten(some.probing.matrices[:count])
        features, sizes = self._features(z, z), (z**2).sum(axis=2)
        error = some.bends - features @ self._entries
        if width:
            # The rows of a step share the centre's noise, and this makes them independent.
            common = 1 - 1 / math.sqrt(1 + width)
            features[:, :width] -= common * features[:, :width].mean(axis=1, keepdims=True)
            error[:, :width] -= common * error[:, :width].mean(axis=1, keepdims=True)
            sizes[:, :width] = sizes[:, :width].mean()
        noise = some.noise * np.where(np.arange(sizes.shape[1]) < width, 2, 5.5) / sizes**2
        features = (features / sizes[..., None]).reshape(error.size, -1)
        return features, (error / sizes).ravel(), noise.ravel()

    def _update(self, rows: Floats, errors: Floats) -> None:
        prior = self._covariance
        if len(rows) < len(prior):
            cross = rows @ prior
            gain = np.linalg.solve(cross @ rows.T + np.eye(len(rows)), cross).T
            self._entries = self._entries + gain @ errors
            posterior = prior - gain @ cross
        else:
            posterior = np.linalg.solve(prior @ (rows.T @ rows) + np.eye(len(prior)), prior)
            self._entries = self._entries + posterior @ (errors @ rows)
        self._covariance = (posterior + posterior.T) / 2

    def _decompose(self) -> tuple[Floats, Floats]:
        """Return the whitened estimate's eigenvalues, and its eigenvectors as rows."""
        estimate = np.empty(self._basis.shape)
        estimate[self._i, self._j] = estimate[self._j, self._i] = self._entries / self._weights
        spectrum, turn = np.linalg.eigh(estimate)
        return spectrum, turn.T

    def _rewhiten(self) -> None:
        """Make M the estimate, where that is clearly positive, and move to its coordinates."""
        d, old = len(self._scales), self.metric
        spectrum, own = self._decompose()
        unsure = np.sqrt(self._variances(self._features(own, own)))
        floor = np.clip(1.2 * unsure, 1 / _MOST_CHANGE, 0.7)
        factor = old.release(own) * np.sqrt(np.clip(np.abs(spectrum), floor, _MOST_CHANGE))[:, None]
        new = Metric.of(factor.T @ factor)
        self._scales, self._basis, self._spectrum = new.scales, new.basis, new.spectrum
        self.restored()
        axes = old.whiten(new.expand(np.eye(d)))
        change = self._features(axes[self._i], axes[self._j]) * self._weights[:, None]
        self._entries = change @ self._entries
        self._covariance = change @ self._covariance @ change.T
        # Unchecked, the variance along a direction that no probe can resolve would grow for ever.
        damping = 1 / np.sqrt(np.maximum(np.diag(self._covariance) / 4, 1))
        self._covariance *= damping * damping[:, None]
        self._entries = np.clip(self._entries, -_MOST_CHANGE, _MOST_CHANGE)

    def doubt(self) -> float:
        return float(np.trace(self._covariance)) / len(self._scales)

    def slack(self) -> Floats:
        spectrum, own = self._decompose()
        return np.asarray((np.clip(spectrum, 0.1, 1) ** -2 - 1) @ self.metric.expand(own) ** 2)
