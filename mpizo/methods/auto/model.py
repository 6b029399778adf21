"""What the evidence so far says of the objective near the anchor."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.basics.state import Stateful
from mpizo.methods.auto.bias import Extrapolation, extrapolate
from mpizo.methods.auto.curvature import Bends, Curvature, FullCurvature, Secant
from mpizo.methods.auto.epoch import Readings
from mpizo.methods.auto.gauges import Gauges, toward
from mpizo.methods.auto.ledger import Entry, Ledger, Rungs
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.plan import FULL_DIM
from mpizo.methods.auto.survey import Survey


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The gradient at the anchor, freed of the bias of wide probes and divided by `stiffness`.

    Attributes:
        lead: the row of the leading rung in `rungs`.
        jitter: the variances of that rung's own estimate, in the coordinates of `fit`.
    """

    gradient: Floats
    stiffness: float
    rungs: Rungs
    lead: int
    jitter: Floats
    fit: Extrapolation


class Model(Stateful):
    """Attributes:
    normal: the part of the gradient that the feasible set's boundary holds off.
    held: the variables that it presses against a bound.
    doubt: the relative variance of the metric's prediction of a change in the gradient.
    view: the probes' shape with the held variables set apart. Variances are in its coordinates.
    """

    shared = ("normal", "held", "doubt")

    def __init__(self, scales: Floats, gauges: Gauges) -> None:
        d = len(scales)
        self.gauges, self.ledger = gauges, Ledger(d)
        self.curvature = (FullCurvature if d <= FULL_DIM else Curvature)(scales)
        self.normal, self.held, self.doubt = np.zeros(d), np.zeros(d, bool), 0.1
        self.restored()

    def restored(self) -> None:
        self.view = self.curvature.shape.without(self.held)

    def press(self, normal: Floats, held: Bools) -> None:
        changed = (held != self.held).any()
        self.normal, self.held = normal, held
        if changed:
            self.restored()

    def begin(self, t: int, readings: Readings, survey: Survey) -> None:
        """Start from the last of the first surveys."""
        self.curvature.begin(survey.widths, survey.doubts)
        self.gauges.begin(survey.bend)
        self.restored()
        entry = self.measure(t, 0, readings)
        self.ledger.add(replace(entry, bend=survey.bend * self.size(entry) ** 2))

    def measure(self, t: int, rung: int, some: Readings) -> Entry:
        """Sum up the steps at one rung."""
        (count, d), probing, noise = some.slopes.shape, some.probing, self.gauges.blur
        gradient, scatter = some.gradients().mean(axis=0), 0.0
        if count > 1:
            residuals = some.slopes - probing.slopes(slice(count), gradient[None])[:, 0]
            scatter = float((residuals**2 / probing.noise).sum()) / (d * (count - 1))
        bends = some.bends.mean(axis=1)
        spread = max(scatter, noise) * (2 + 2 / d)
        if count > 3:
            spread = max(2 * noise, float(bends.var(ddof=1)))
        return Entry(
            rung=rung,
            time=t,
            count=count,
            bend=float(bends.mean()),
            bend_variance=spread / count,
            scatter=scatter,
            freedom=d * (count - 1),
            centre=some.centre,
            gradient=gradient,
            unit=probing.variances(count, self.view),
            moments=probing.moments(count),
        )

    def size(self, entry: Entry) -> float:
        """Return the true radius of an entry's probes."""
        return float(self.curvature.shape.sizes(entry.moments[None])[0])

    def variances(self, entry: Entry) -> Floats:
        """Return the variances of an entry's whitened gradient."""
        return entry.unit * (max(self.gauges.noise**2, entry.scatter) / entry.count)

    def secant(self, new: Entry, same_rung: bool) -> Secant | None:
        """Return the change of gradient since the last entry, if it outweighs noise and bias."""
        old = self.ledger.latest(new.rung if same_rung else None)
        if old is None:
            return None
        move, variances = new.centre - old.centre, self.variances(new) + self.variances(old)
        span = self.curvature.metric.norm(move)
        shortest = (0.1 if old.rung == new.rung else 0.5) * max(self.size(new), self.size(old))
        # The Kalman filter weighs a noisy secant, where BFGS would take it at its word.
        noise = (0.5 if len(move) <= FULL_DIM else 4) * variances @ ~self.held
        if span <= shortest or (self.gauges.stiffness * span) ** 2 < noise:
            return None
        return Secant(move, new.gradient - old.gradient, variances)

    def learn(
        self, entries: list[Entry], readings: list[Readings], secant: Secant | None, moved: float
    ) -> None:
        """Take in an epoch, leading rung first, that was `moved` radii from the one before."""
        gauges, curvature = self.gauges, self.curvature
        squares = curvature.shape.sizes(np.array([entry.moments for entry in entries])) ** 2
        bends: list[Bends] = []
        for entry, some, square in zip(entries, readings, squares.tolist(), strict=True):
            seen, unsure = entry.bend / square, entry.bend_variance / square**2
            if not bends:
                before = gauges.stiffness
                gauges.feel(seen, unsure)
                curvature.rescale(gauges.stiffness / before, entry.moments, gauges.cubic)
                if abs(seen) + 2 * math.sqrt(unsure) < gauges.stiffness / 3:
                    secant = None  # Until the stiffness has caught up, any move would look soft.
            own = toward(gauges.stiffness, seen, unsure, 0.5) if bends else gauges.stiffness
            own = max(own, gauges.stiffness / 20)
            noise = max(gauges.blur, entry.scatter) / own**2
            doubt = math.log(own / gauges.stiffness) ** 2 * entry.count
            bends.append(Bends(some.probing, some.bends / own, noise, doubt))

        secant = secant and secant.over(gauges.stiffness)
        if secant is None:
            self.doubt += 0.3 * (min(curvature.doubt(), 1) - self.doubt)
        else:
            self.doubt += 0.5 * (min(self._miss(secant), 4) - self.doubt)
        curvature.learn(bends, secant, moved, gauges.cubic)
        if len(self.held) <= FULL_DIM:
            # The stiffness takes up the change of size, so that a rung keeps its meaning.
            factor = self.size(entries[0]) ** 2 / squares[0]
            curvature.stretch(math.sqrt(factor))
            gauges.stiffness *= factor
        self.restored()
        for entry, some in reversed(list(zip(entries, readings, strict=True))):
            self.ledger.add(replace(entry, unit=some.probing.variances(entry.count, self.view)))

    def _miss(self, secant: Secant) -> float:
        """Return the squared relative error, beyond noise, of the metric's prediction."""
        metric, free = self.curvature.metric, ~self.held
        missed = self.view.contract(secant.change - metric.times(secant.move)) * free
        noise = float(secant.variances @ free) * (1 + 2 / math.sqrt(len(free)))
        return max(float(missed @ missed) - noise, 0) / metric.norm(secant.move) ** 2

    def estimate(self, x: Floats, metric: Metric, lead: int) -> Estimate:
        """Return the gradient at `x`, bringing the entries there along `metric`."""
        rungs = self.ledger.pool(x, metric, self.curvature, self.gauges, self.doubt + 0.02)
        k, stiffness = int(np.searchsorted(rungs.rungs, lead)), rungs.stiffness[:, None]
        # Over its own stiffness, a rung's gradient is the distance to that rung's minimiser.
        offsets = self.view.contract(rungs.gradients - self.normal) / stiffness
        variances = rungs.variances / stiffness**2
        fit = extrapolate(rungs, offsets, variances, float(rungs.sizes[k]), self.gauges.cubic)
        gradient = self.normal / stiffness[k] + self.view.release(fit.mean)
        return Estimate(gradient, float(rungs.stiffness[k]), rungs, k, variances[k], fit)
