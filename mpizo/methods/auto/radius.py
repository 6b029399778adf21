"""Where the probes go: their centre, and the size and shape of their ellipsoid."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import clip, diagonal, invert, mean, norm, total
from mpizo.methods.auto.blocks import Blocks
from mpizo.methods.auto.directions import Directions
from mpizo.methods.auto.edge import Edge
from mpizo.methods.auto.ellipsoid import triangular
from mpizo.methods.auto.evidence import Design, Evidence
from mpizo.methods.auto.model import Curvature, Estimate, Model
from mpizo.methods.auto.survey import Survey
from mpizo.methods.auto.variances import GAMMA, KAPPA, OMEGA, TAU_EVEN, TAU_ODD, Variances


class Radius:
    def __init__(
        self,
        blocks: Blocks,
        seed: int,
        model: Model,
        variances: Variances,
        survey: Survey,
        edge: Edge,
    ) -> None:
        self._blocks, self._model, self._variances = blocks, model, variances
        self._survey, self._edge = survey, edge
        self._directions, self._eye = Directions(seed, blocks.shape[1]), np.eye(blocks.shape[1])
        self._reach = c.MARGIN * self._directions.peak / c.ROOM

    def design(self, t: int, x: Floats, anchor: Floats, revisit: Bools, axes: Bools) -> Design:
        """Lay out the probes around the iterates `x`, or as near them as the bounds allow."""
        blocks, ellipsoid, (U, lots) = self._blocks, self._model.ellipsoid, self._directions.at(t)
        U = np.where(axes[..., None, None], self._eye, U)
        offsets, centre = U @ ellipsoid.L.mT, x
        r = np.where((lots < c.WIDE_SHARE) & ~axes[..., None], c.WIDE, np.ones(x.shape))
        if blocks.space.bounded:
            margin = np.where(axes, 1 / c.ROOM, self._reach)[..., None] * ellipsoid.widths
            margin = np.minimum(margin, (blocks.upper - blocks.lower) / 2)
            centre = clip(x, blocks.lower + margin, blocks.upper - margin)
            room = c.ROOM * np.minimum(centre - blocks.lower, blocks.upper - centre) + c.TINY
            r = np.minimum(r, 1 / (np.abs(offsets) / room[..., None, :]).max(axis=-1))
        s, V = ellipsoid.whiten(centre - anchor) * ~axes[..., None], U * r[..., None]
        return Design(centre, anchor, axes, revisit, s, V, r, offsets * r[..., None])

    def adapt(
        self,
        estimate: Estimate,
        design: Design,
        evidence: Evidence,
        x: Floats,
        way: Floats,
        stride: Floats,
    ) -> Floats:
        """Return the L for the new iterates `x`, which lie `way` from the anchor."""
        ellipsoid, vectors = self._model.ellipsoid, estimate.curvature.vectors
        least, most = self._limits(estimate, evidence.count, x, way)
        k = self._size(estimate, evidence.count, stride)
        # Rounding is a misfit that no radius lessens, so it must not narrow the other variables.
        k = np.maximum(k, (self._blocks.coarse & (ellipsoid.widths < c.REGROWTH * least)).any(-1))
        factors = _shape(estimate.curvature) * k[..., None]
        factors = np.minimum(factors, self._edge.most_growth()[..., None])
        L = ellipsoid.L @ (vectors * factors[..., None, :] @ vectors.mT)

        # Narrowing along whitened directions keeps a thin ellipsoid inside its valley.
        widths = norm(L)
        excess = np.sqrt(clip((widths / most) ** 2 - 1, 0, c.MOST_ASPECT)) / widths
        avoid = (
            c.AVOID
            * (
                evidence.lost.max(axis=-1) * ~self._edge.is_near()[..., None]
                + evidence.lost.min(axis=-1)
            )
            / design.r
        )
        cuts = [L * excess[..., None], design.V * avoid[..., None], self._edge.cut()[..., None, :]]
        if narrowing := [cut.mT @ cut for cut in cuts if cut.any()]:
            root = np.asarray(np.linalg.cholesky(sum(narrowing, self._eye)), np.float64)
            L = L @ invert(root).mT
        return triangular(L * np.maximum(least / norm(L), 1)[..., None])

    def _size(self, estimate: Estimate, count: Floats, stride: Floats) -> Floats:
        """Return the factor towards the largest radius at which the model still holds."""
        variances, values = self._variances, estimate.curvature.values
        fitted, noise, bend = variances.fitted, variances.noise(count), mean(np.abs(values))
        slope, doubt, gamma = (
            mean(estimate.g**2),
            mean(diagonal(estimate.doubt)),
            fitted[..., GAMMA],
        )

        # The misfit must stay within the noise, and the bias within the error that noise leaves.
        harmless = c.RELATIVE**2 * np.maximum(slope - doubt, 0)
        allowed = c.MISFIT * (noise - (1 - c.MINOR) * fitted[..., OMEGA]) + harmless
        even = fitted[..., TAU_EVEN] + fitted[..., KAPPA] * (not variances.common) / 2
        ratio = allowed / (fitted[..., TAU_ODD] + c.MINOR * even)
        error = np.minimum(doubt, noise + gamma) + harmless
        k = np.fmin(ratio, np.sqrt(error / 2 / estimate.leftover())) ** (1 / c.RATE)
        if variances.common:
            # Narrower probes then cost nothing, until roughness shows or they hide H.
            k = np.minimum(k, (noise / gamma / 2) ** (1 / c.RATE))
            spread = gamma / variances.averaged_steps / mean(values) ** 2
            k = np.maximum(k, np.fmin(spread ** (1 / c.RATE), c.REGROWTH))

        # The probes must show a signal. A misfit above the noise is one too.
        signal = np.sqrt(np.maximum(mean(values**2 - estimate.curvature.errors**2), 0)) / 2
        signal += np.sqrt(np.maximum(slope - doubt, 0))
        signal += np.sqrt(np.maximum(total(fitted[..., KAPPA:]) - noise, 0))
        faint = c.SIGNIFICANT * np.sqrt(noise / variances.averaged_steps) / signal
        k = np.maximum(k, np.fmin(np.sqrt(faint), c.REGROWTH))

        # Those that reach a plateau show no more for being wider, and hide what lies within them.
        possible = np.sqrt(c.FLATTEST * bend / np.maximum(estimate.q_error - self._model.q, 0))
        clear = np.sqrt(c.FLATTEST * bend / np.maximum(-estimate.q, 0))
        k = np.fmin(np.fmin(k, np.fmax(possible, c.REGROWTH)), clear)
        return clip(np.fmax(k, c.FOLLOW * stride), 1 / c.MOST_CHANGE, c.MOST_CHANGE)

    def _limits(
        self, estimate: Estimate, count: Floats, x: Floats, way: Floats
    ) -> tuple[Floats, Floats]:
        """Return the least and the most that each width may be."""
        blocks, survey, ellipsoid = self._blocks, self._survey, self._model.ellipsoid
        doubts, curvature = ellipsoid.slope_variances(estimate.doubt), estimate.curvature
        survey.grow(
            np.abs(x) * (ellipsoid.expand_slope(estimate.g) ** 2 > c.SIGNIFICANT**2 * doubts)
        )
        clarity = mean(curvature.values) / mean(curvature.errors) / c.SIGNIFICANT
        # Travel earns only the least cap. With more, a walk along a flat valley would feed itself.
        most = np.maximum(
            clip(clarity, *c.CAPS)[..., None] * survey.size, c.CAPS[0] * survey.reached
        )
        most = np.minimum(most / self._directions.peak, c.MOST_ASPECT / norm(ellipsoid.inverse.mT))
        least = c.LEAST_WIDTH * (np.abs(x) + survey.first)
        if blocks.coarse.any():
            least = np.maximum(least, blocks.least_widths(x))
        if blocks.space.bounded:
            most = np.minimum(most, self._within_bounds(estimate, count, x, way))
        return least, np.maximum(most, least)

    def _within_bounds(self, estimate: Estimate, count: Floats, x: Floats, way: Floats) -> Floats:
        """Return the most that each width may be.

        Probes that do not fit around the iterate are centred further in, and the model must then
        reach back to it. That may cost the other variables as much as this one's own error does.
        If a slope lasts all the way to the iterate, the minimum may lie where no probe reaches. The
        probes then narrow, and so draw nearer to the bound, for as long as that slope shows.
        """
        blocks, variances, model = self._blocks, self._variances, self._model
        ellipsoid, curvature, widths = model.ellipsoid, estimate.curvature, model.ellipsoid.widths
        room = np.minimum(x - blocks.lower, blocks.upper - x)
        noise = variances.noise(count) + total(variances.fitted[..., [GAMMA, TAU_ODD]])
        noise /= variances.averaged_steps

        yielding = total((model.L @ curvature.vectors) ** 2 / curvature.safe[..., None, :])
        # Noise that has risen must not move a centre from which quieter values have taught more.
        doubt = mean(diagonal(estimate.doubt))
        error = (doubt + np.minimum(noise, c.SIGNIFICANT * doubt)) / 2 * mean(curvature.safe)
        cost = error[..., None] * yielding / widths**2
        through_h = ellipsoid.slope_variances(model.h_doubt())
        through_b = len(self._eye) * np.sqrt(estimate.bias)[..., None] / widths**2
        shift = np.fmin(cost / through_h / room, np.sqrt(np.sqrt(cost) / through_b))

        side = np.where(x - blocks.lower < blocks.upper - x, 1, -1) * (room < widths)
        here, there = (
            side * ellipsoid.expand_slope(g) for g in (estimate.g, model.slope_at(estimate, way))
        )
        pressing = (here > 0) & (there > c.PRESSING * here)
        needed = clip(np.sqrt(c.CLOSE * self._survey.size / widths), 1, c.SIGNIFICANT)
        # The root damps the change: a centre that jumps about must have its slope learnt anew.
        pressed = np.sqrt(needed * np.sqrt(noise)[..., None] / widths / here)
        pressed = np.where(pressing, np.minimum(pressed, c.MOST_CHANGE), np.inf)
        factor = np.sqrt(np.fmin((room + shift) / self._reach / widths, pressed))
        most = np.maximum(
            room / self._reach, widths * clip(factor, c.MOST_CHANGE**-2, c.MOST_CHANGE)
        )
        return np.asarray(
            np.minimum(most, (blocks.upper - blocks.lower) / 2 / self._directions.peak)
        )


def _shape(curvature: Curvature) -> Floats:
    """Return the factors along H's eigenvectors that make the probes rise more alike."""
    values, errors = curvature.values, curvature.errors
    rises = np.maximum(np.maximum(values, -values - errors), 0) + errors
    # The size is kept along the directions of known curvature. Bounds may hold the others narrow.
    known = np.maximum(values - errors, 0) + mean(errors)[..., None]
    level = total(rises * known) / total(known)
    return clip((level[..., None] / rises) ** c.RESHAPE, 1 / c.MOST_CHANGE, c.MOST_CHANGE)
