"""How wide the next probes are, and how far their centre keeps from the bounds."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.domains.space import Space
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.model import Curvature, Evidence, Model
from mpizo.methods.auto.rows import clip, mean
from mpizo.methods.auto.survey import Survey
from mpizo.methods.auto.variances import GAMMA, KAPPA, OMEGA, TAU_EVEN, TAU_ODD, Variances


class Radius(Mixed):
    """`margin` is the least distance from a centre to each bound."""

    per_agent = averaged_in_log = ("margin",)

    def __init__(
        self, space: Space, model: Model, variances: Variances, survey: Survey, peak: float
    ) -> None:
        """No entry of a probe's direction is much larger than `peak`."""
        self._space, self._model, self._variances = space, model, variances
        self._survey, self._peak = survey, peak
        self.margin: Floats = np.ones(model.g.shape)

    def reset(self, who: Bools, widths: Floats) -> None:
        """Have these agents probe along the axes."""
        self._model.reset(who, widths)
        self.margin[who] = widths[who] / c.ROOM

    def centre(self, x: Floats) -> Floats:
        """Return the centre of the probes for the iterates `x`."""
        space = self._space
        if not space.bounded:
            return x
        margin = np.minimum(self.margin, (space.upper - space.lower) / 2)
        return clip(x, space.lower + margin, space.upper - margin)

    def room(self, centre: Floats) -> Floats:
        return np.asarray(
            np.minimum(centre - self._space.lower, self._space.upper - centre) + c.TINY
        )

    def due(self, t: int, evidence: Evidence) -> Bools:
        """Tell which agents adapt their probes at step `t`: ever fewer as the run settles."""
        period = 2 ** np.floor(np.log2(np.minimum(1 + c.ANNEAL * self._variances.age, c.LONGEST)))
        due: Bools = (t % period == 0) | evidence.lost.any(axis=1)
        return due

    def adapt(
        self,
        who: Bools,
        curvature: Curvature,
        evidence: Evidence,
        anchor: Floats,
        x: Floats,
        stride: Floats,
    ) -> None:
        """Reshape these agents' probes for the new iterates `x`, which lie `stride` away."""
        space, model, survey = self._space, self._model, self._survey
        slopes, doubts = model.expand_slope(model.g) ** 2, model.slope_variances()
        survey.grow(who, np.abs(x) * (slopes > c.SIGNIFICANT**2 * doubts))
        clarity = mean(curvature.values) / mean(curvature.errors) / c.SIGNIFICANT
        most = clip(clarity, *c.CAPS)[:, None] * survey.size
        least = c.LEAST_WIDTH * (np.abs(x) + survey.first)
        if space.integer.any():
            ones = np.ones((len(x), int(space.integer.sum())))
            least = np.maximum(least, np.abs(space.snap(x, ones) - space.snap(x, -ones)) / 2)
        if space.bounded:
            margin = self._margin(self.room(anchor), slopes, doubts, evidence.agents)
            margin = np.fmax(margin, c.MARGINS[0] * survey.first + least)
            self.margin = np.where(who[:, None], margin, self.margin)
            most = np.minimum(most, c.FIT * self.room(self.centre(x)))
        k = self._size(curvature, evidence.agents, stride)
        # Rounding is a misfit that no radius lessens, so it must not narrow the other variables.
        k = np.maximum(k, (space.integer & (model.widths() < c.REGROWTH * least)).any(axis=1))
        factors = _shape(curvature) * k[:, None]
        limits = least, np.maximum(most, least) / self._peak
        self._variances.rescale(who, model.reshape(who, curvature, factors, evidence.lost, limits))

    def _size(self, curvature: Curvature, agents: Floats, stride: Floats) -> Floats:
        """Return the factor towards the largest radius at which the model still holds."""
        model, variances, d = self._model, self._variances, self.margin.shape[1]
        fitted, noise, doubts = variances.fitted, variances.noise(agents), model.doubts
        slope, doubt = mean(model.g * model.g), mean(doubts[:, :d])
        harmless = c.RELATIVE**2 * np.maximum(slope - doubt, 0)
        allowed = c.MISFIT * (noise - (1 - c.OMEGA_SHARE) * fitted[:, OMEGA]) + harmless
        even = fitted[:, TAU_EVEN] + fitted[:, KAPPA] * (not variances.common)
        ratio = allowed / (fitted[:, TAU_ODD] + c.EVEN_MISFIT * even)
        q = np.maximum(-model.q - np.sqrt(doubts[:, 2 * d]), 0)
        bias = c.LEFT_BIAS * np.sqrt(np.maximum(mean(model.bias()), 0))
        bias = np.maximum(bias, c.SATURATION * q * np.sqrt(q / mean(curvature.safe)))
        k = np.fmin(ratio, np.sqrt(doubt + harmless) / bias) ** (1 / c.RATE)

        averaged, bend = 1 + c.AGED * variances.age, mean(np.abs(curvature.values))
        if variances.common:
            k = np.minimum(k, (noise / (c.ROUGH * fitted[:, GAMMA])) ** (1 / c.RATE))
            # Probes that are narrower than the minimiser's error show nothing of H.
            spread = fitted[:, GAMMA] / averaged / mean(curvature.values) ** 2
            k = np.maximum(k, np.fmin(spread ** (1 / c.RATE), c.REGROWTH))
        faint = c.LEAST_SIGNAL * np.sqrt(noise / averaged) / (bend / 2 + np.sqrt(slope))
        k = np.maximum(k, np.maximum(np.fmin(np.sqrt(faint), c.REGROWTH), c.FOLLOW * stride))
        return clip(k, 1 / c.MOST_CHANGE, c.MOST_CHANGE)

    def _margin(self, room: Floats, slopes: Floats, doubts: Floats, agents: Floats) -> Floats:
        """Return the next distance from a bound: less while the slope is clear, and else more."""
        variances, size, widths = self._variances, self._survey.size, self._model.widths()
        fresh = (variances.noise(agents) / (1 + c.MARGIN_AGED * variances.age))[:, None] / widths**2
        doubts = np.maximum(doubts, fresh) * np.minimum(c.MARGIN_WORTH * size / room, c.MOST_WORTH)
        change = clip(
            (c.MARGIN**2 * doubts / (slopes + c.TINY)) ** c.MARGIN_POWER, *c.MARGIN_CHANGE
        )
        needed = c.MOST_CHANGE * widths * self._peak / c.FIT
        return np.asarray(np.minimum(room * change, np.minimum(needed, c.MARGINS[1] * size)))


def _shape(curvature: Curvature) -> Floats:
    """Return the factors along H's eigenvectors that make the probes rise more alike."""
    values, errors = curvature.values, curvature.errors
    rises = np.maximum(np.maximum(values, -values - errors), 0) + c.SHAPE_DOUBT * errors
    return clip((mean(rises)[:, None] / rises) ** c.RESHAPE, 1 / c.MOST_CHANGE, c.MOST_CHANGE)
