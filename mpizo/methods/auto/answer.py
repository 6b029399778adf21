"""The answer, its standard errors, and the warnings that go with it."""

from dataclasses import dataclass

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.domains.space import Space
from mpizo.methods import neighbours
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.check import Check, Choice
from mpizo.methods.auto.model import Curvature, Model
from mpizo.methods.auto.moves import Moves
from mpizo.methods.auto.rows import mean, total
from mpizo.methods.auto.step import minimise
from mpizo.methods.auto.variances import GAMMA, Variances
from mpizo.methods.base import Answer

UNTUNED = (
    "The budget was too small to finish tuning, so x may be far from the minimiser and "
    "stderr is a rough guess. Give a larger budget."
)
MOVING = (
    "The run was still moving when it ended, so x may be further from the minimiser than "
    "stderr suggests. Give a larger budget."
)
UNRESOLVED = (
    "Along some direction the objective is flat or follows a curved valley, so the minimiser may "
    "be further from x than stderr suggests, or not be unique."
)
CONSTANT = (
    "The objective returned the same value at every point near x, so nothing was learnt there. "
    "Check that it uses its variables and prints enough digits, or start elsewhere."
)
NO_GAIN = (
    "No gain over the start stands out from the noise. Either the start is already good, or the "
    "budget is too small."
)
NO_VALUE = "The objective gave no value at x or at the start in the final check."
RETURNED = {
    Choice.EARLIER: (
        "The last iterate measured worse than an earlier one, so x is that one, and stderr is a "
        "rough guess."
    ),
    Choice.START: (
        "No point was found that measured better than the start, so x is the start. Either it is "
        "already good, or the budget is too small."
    ),
}


@dataclass(frozen=True, eq=False)
class Assessment:
    """Each agent's variances of x, its estimate of f(x) - f*, and whether its H is in doubt."""

    variances: Floats
    gap: Floats
    unresolved: Bools


@np.errstate(all="ignore")
def assess(space: Space, model: Model, variances: Variances, moves: Moves, x: Floats) -> Assessment:
    """Carry the errors of g to the minimiser, through the least curvature that is plausible.

    Added to them are the step that the model still asks for, and the iterate's recent travel.
    """
    curvature = model.curvature()
    low = np.maximum(curvature.values - curvature.errors, c.LEAST_BEND * curvature.errors)
    g = model.g + model.times_h(model.whiten(x - moves.anchor))
    flattest = Curvature(low, 0 * low, curvature.vectors)
    ahead = minimise(space, model, flattest, x, g, np.full(len(x), np.inf))[0] - x
    slopes = model.expand_slope(g)
    pressed = np.where(slopes > 0, x - space.floor, space.ceiling - x) <= c.EPSILON * model.widths()
    held = pressed & (slopes**2 > c.DECISIVE**2 * model.slope_variances())
    errors, gap = model.errors(curvature, low, held, _bias(model, curvature))
    most, least = (model.errors(curvature, h, pressed, 0 * gap)[0] for h in (low, curvature.safe))
    unresolved = ((most > c.UNRESOLVED**2 * least) & ~pressed).any(axis=1)
    # In a curved valley the probes climb the walls, and that passes for curvature along it.
    weakest = np.sort(low)[np.arange(len(x)), np.minimum(pressed.sum(axis=1), x.shape[1] - 1)]
    steep = model.q - np.sqrt(model.doubts[:, 2 * x.shape[1]]) > c.VALLEY_Q * weakest
    misfit = np.sqrt(total(variances.fitted) - variances.fitted[:, GAMMA])
    unresolved = unresolved | (steep & (misfit > c.VALLEY_MISFIT * weakest))
    for way in (model.whiten(ahead), model.whiten(x - moves.trail)):
        gap = gap + np.abs(total(g * way)) + total(low * curvature.inward(way) ** 2) / 2
    errors = errors + ahead**2 + c.TRAVEL * (x - moves.trail) ** 2
    return Assessment(np.where(np.isnan(errors), np.inf, errors), gap, np.asarray(unresolved))


def _bias(model: Model, curvature: Curvature) -> Floats:
    """Return the squared bias that the probes' radius may have left in each entry of g."""
    d, doubts = model.g.shape[1], model.doubts
    chance = c.SIGNIFICANT * np.sqrt(2 / d) * mean(doubts[:, d : 2 * d])
    b = np.sqrt(np.maximum(mean(model.bias()) - chance, 0))
    q = np.maximum(np.abs(model.q) - c.SIGNIFICANT * np.sqrt(doubts[:, 2 * d]), 0)
    ripples = np.minimum(c.RIPPLE * (b * np.sqrt(d) + q), c.MOST_RIPPLE * mean(curvature.safe))
    return np.asarray((c.LEFT_BIAS * np.hypot(b, q * (model.q < 0))) ** 2 + ripples**2)


def conclude(check: Check, t: int, x: Floats, stderr: Floats, doubts: list[str]) -> Answer:
    """Return the answer that the check after step `t` chose, or `x` if none was made."""
    if CONSTANT in doubts:
        stderr = np.full(len(x), np.inf)
    if check.step != t:
        return Answer(x, stderr, tuple(doubts[:1]))
    (fun, _, gain), (fun_stderr, _, gain_stderr) = check.means.tolist(), check.errors.tolist()
    if np.isinf(fun):
        return Answer(x, stderr, fault=NO_VALUE)
    if check.choice != Choice.LAST:
        stderr = np.hypot(stderr, check.x - x)
        doubts = [*doubts[: CONSTANT in doubts], RETURNED[Choice(check.choice)]]
    elif gain <= c.DECISIVE * gain_stderr and CONSTANT not in doubts and UNTUNED not in doubts:
        doubts = [NO_GAIN]
    measured = bool(np.isfinite(gain))
    return Answer(
        check.x,
        stderr,
        (*doubts[:1], *[neighbours.UNCHECKED] * check.unchecked),
        fun=fun,
        fun_stderr=fun_stderr,
        gain=gain if measured else None,
        gain_stderr=gain_stderr if measured else None,
        start_values=check.values[:, 1],
        answer_values=check.values[:, 0],
    )
