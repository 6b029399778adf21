"""What one run of Auto passes on to another: its point, its variables' sizes and its curvature.

The curvature travels as an ellipsoid, in whose coordinates H is nearly the identity.
"""

import numpy as np

from mpizo.basics.arrays import Floats, State
from mpizo.basics.state import Stateful
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import mean, norm
from mpizo.methods.auto.blocks import Blocks
from mpizo.methods.auto.ellipsoid import triangular
from mpizo.methods.auto.model import Curvature, Model
from mpizo.methods.auto.survey import Survey
from mpizo.methods.base import WarmStart


class Metric(Stateful):
    """The latest ellipsoid on which f was seen to rise alike, as a `root`; zeros until then.

    The probes' own will not do. Bounds keep it from stretching, and rounding deforms it once a run
    with no noise has converged.
    """

    per_agent = ("root",)

    def __init__(self, model: Model) -> None:
        self.root = np.zeros(model.L.shape)

    def note(self, model: Model, curvature: Curvature, sizes: Floats) -> None:
        values, noise = curvature.values, c.SIGNIFICANT * mean(curvature.errors)
        wide = (model.ellipsoid.widths > np.sqrt(c.ROUNDING) * sizes).all(axis=-1)
        if (clear := (mean(values) > noise) & wide).any():
            level = np.maximum(values[..., :1], noise[..., None])
            axes = curvature.vectors * np.sqrt(level / np.maximum(values, level))[..., None, :]
            self.root = np.where(clear[..., None, None], model.L @ axes, self.root)


def learnt(state: State, dim: int) -> tuple[Floats | None, Floats | None]:
    """Return the sizes and a root of the ellipsoid in a checkpoint, as far as it has them."""
    root, L = state.get("agent.auto.metric.root"), state.get("agent.auto.model.L")
    if L is not None and L.shape[1:] == (dim, dim):  # Version 2.
        return None, L[0]
    if root is None or L is None or L.shape[1] > 1 or state["agent.auto.survey.active"].any():
        return None, None
    return state["agent.auto.survey.reached"][0, 0], (root if root[0].any() else L)[0, 0]


def sizes(blocks: Blocks, warm: WarmStart | None) -> Floats:
    """Return the sizes that are known, and NaN. Several blocks take over only the point."""
    if warm is None or blocks.shape[0] > 1:
        return np.full(blocks.shape, np.nan)
    return blocks.split(warm.sizes)


def first_ellipsoid(blocks: Blocks, survey: Survey, root: Floats) -> Floats:
    """Return the L that has this `root` among the warm variables, and first widths elsewhere.

    A run that had little noise ends with probes far too narrow for a changed objective.
    """
    first, known = survey.first, survey.warm[0]
    widths, span = norm(root), (blocks.upper - blocks.lower)[0, known]
    wider = max(1, c.WARM_WIDTH / (widths / first[0, known]).max())
    L = np.diag(first[0])
    L[np.ix_(known, known)] = root * min(wider, (span / widths).min() / 4)
    return triangular(L[None])
