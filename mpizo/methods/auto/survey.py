"""Find each variable's scale from probes along the axes."""

from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.domains.space import Space
from mpizo.methods.auto.epoch import Readings
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.plan import Plan

FIRST_REACH = 1e9
"""How many times wider than the first guess a survey may go, where there are no bounds."""

BEND = 20.0
"""A probe is wide enough once its bend is this many times the noise of a value."""


FEW_AGENTS = 4
"""With fewer, one step's central queries say too little, so the first step only hears the noise."""


def first_plan(anchor: Floats, space: Space, agents: int) -> Plan:
    """Return the plan that needs no review."""
    widths = first_widths(space)
    shape = Metric.diagonal(widths * (1e-4 if agents < FEW_AGENTS else 1))
    return Plan.make(anchor, FIRST_REACH * widths, shape, [(1, 1)], survey=True)


def first_widths(space: Space) -> Floats:
    """Guess the widths from the feasible box, else from the start, else as 0.1."""
    size = np.abs(space.start)
    guess = np.where(size > 1e-30, size, 1.0)
    span = space.ceiling - space.floor
    # Bounds such as +-1e9 around a start of 1 stand for none.
    telling = (span > 0) & (span < 1e6 * guess)
    return np.asarray(np.where(telling, span, guess) / 10)


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """What one step along the axes showed.

    Attributes:
        widths: the half-widths at which each variable should bend by `bend`.
        inert: the variables that showed no effect.
        narrow: the last half-widths at which a variable showed no effect, or 0.
        limits: half-widths not to exceed, where wider probes were far too wide.
        doubts: the relative variance of each variable's curvature.
        settled: whether another survey would tell little more.
    """

    widths: Floats
    inert: Bools
    narrow: Floats
    limits: Floats
    bend: float
    doubts: Floats
    settled: bool


def read_survey(
    readings: Readings, asked: Floats, narrow: Floats, limits: Floats, far: Floats, noise: float
) -> Survey:
    """Read a survey at the widths `asked`, where a value has standard deviation `noise`.

    `far` is each variable's room on its more open side.
    """
    used = np.abs(readings.probing.steps)
    bends, slopes = (
        np.abs(readings.bends[0]) / np.maximum(1 - readings.lost, 0.1),
        np.abs(readings.slopes[0]),
    )
    clear = bends > 6 * noise
    # A parabola with this bend would have shown at the narrow width, so a wall lies between.
    wall = bends * narrow**2 > BEND * noise * used**2
    # Well above the noise, a typical variable sets the standard. Slopes count for a little, so
    # that a nearly linear objective is not judged by its rounding errors.
    signs = np.where(clear, bends, slopes / 100)
    seen = np.sort(signs[(signs > 6 * noise) & ~wall])
    bend = max(BEND * noise, float(seen[len(seen) // 4]) if len(seen) > len(used) / 3 else 0)
    # An unseen bend could be anything below the noise. A variable whose slope is already plain
    # needs no wider probes, and one that shows a little of either must not be thrown far.
    hidden = np.maximum(bends, np.maximum(slopes, noise) / 10)
    faint = np.where(slopes + bends > 4 * noise, np.clip(np.sqrt(bend / hidden), 1, 1e3), 20.0)
    factors = np.where(clear, np.sqrt(bend / np.maximum(bends, noise)), faint).clip(1e-3, 1e3)

    failed = readings.lost > 0.4 + readings.centre_lost
    factors = np.where(failed, 0.05, factors)
    # Without a limit, a variable beside a steep wall would swing between too wide and too narrow.
    limits = np.where(factors <= 0.2, used * np.sqrt(factors), limits)
    # A wall, taken for a parabola, can ask for a width already found too narrow. Bisect then.
    steep = (factors <= 0.2) & (used * factors < narrow) & (used > 2 * narrow)
    factors = np.where(steep, np.sqrt(narrow / used), factors)
    limits = np.where(steep, used * factors, limits)
    # One that is only near a bound, and shows nothing there, goes on with one-sided probes.
    walled = (used < 0.9 * asked) & (clear | (factors <= 4) | (far < 30 * used))
    cramped = (walled | (used >= 0.9 * limits)) & (factors > 1)
    # All bends share the centre's noise, which by chance can make each of them look clear.
    plain = (bends > BEND / 2 * noise) | (slopes > 4 * noise)
    settled = bool((cramped | (plain & ~steep & (factors < 2.5) & (factors > 0.2))).all())
    factors = np.where(cramped & ~clear, np.minimum(factors, 3), factors)
    doubts = np.minimum(4 * (noise / np.maximum(bends, noise)) ** 2 + 0.02, 1)
    inert = slopes + bends < 6 * noise
    narrow = np.where(inert, used, narrow)
    return Survey(used * factors, inert, narrow, limits, bend, doubts, settled)


def revise_scales(readings: Readings, scales: Floats, stiffness: float, noise: float) -> Floats:
    """Return factors for the scales, from what a later survey shows beyond its noise."""
    expected = stiffness * (readings.probing.steps / scales) ** 2
    expected *= max(float(np.sort(readings.bends[0] / expected)[len(scales) // 2]), 0.1)
    ratios, unsure = readings.bends[0] / expected, 4 * (noise / expected) ** 2
    real = max(float(np.mean(np.minimum((ratios - 1) ** 2 - 1.2 * unsure, 16))), 0)
    ratios = 1 + (ratios - 1) * real / (real + unsure) * (readings.lost < 0.4)
    ratios = np.clip(ratios, np.clip(np.sqrt(unsure), 1 / 16, 1), 16)
    return np.asarray((ratios / ratios.mean()) ** -0.5)
