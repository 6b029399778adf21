"""The edge of a region in which some agent's objective fails.

Pairs that fail on one side show its normal. The probes then flatten against it, and the step keeps
to a plane along it, as an interior-point method would.
"""

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import norm, times, total
from mpizo.methods.auto.consensus import Mixed
from mpizo.methods.auto.ellipsoid import Ellipsoid
from mpizo.methods.auto.evidence import Design, Evidence
from mpizo.methods.auto.model import Curvature


class Edge(Mixed):
    """What failed queries have shown.

    Attributes:
        normal: points into the failing region, as a slope in the variables' units.
        nearness: 1 just after a failure, and less with each step that has none.
        pressing: whether the last step would have gone well past the edge.
    """

    averaged = ("normal", "nearness")
    per_agent = (*averaged, "pressing")

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.normal, self.nearness = np.zeros(shape), np.zeros(shape[:-1])
        self.pressing = np.zeros(shape[:-1], bool)

    def is_near(self) -> Bools:
        return np.asarray((self.nearness > c.EDGE_NEAR).any(axis=1, keepdims=True))

    def locate(self, design: Design, evidence: Evidence, ellipsoid: Ellipsoid) -> None:
        """Take in which probes failed, and whether the move to their centre did.

        Probes also fail by chance. So only a failed move finds an edge, and failed probes keep it
        in mind only while the step presses against it.
        """
        sides = np.sign(evidence.lost[..., 0]) - np.sign(evidence.lost[..., 1])
        move = design.s * (evidence.blocked / (norm(design.s) + c.TINY))[..., None]
        seen = times(design.V.mT, sides / design.r**2) + move
        touched = np.minimum(norm(seen), 1)
        self.normal = c.EDGE_FADE * self.normal + ellipsoid.expand_slope(seen)
        renewed = touched * (evidence.blocked | self.pressing)
        self.nearness = np.maximum(c.EDGE_FADE * self.nearness, renewed * ~design.axes)
        self._touched = touched * (self.is_near() & ~evidence.blocked)
        normal = ellipsoid.whiten_slope(self.normal)
        self._unit = normal / (norm(normal) + c.TINY)[..., None]

    def cut(self) -> Floats:
        """Return the whitened direction to flatten the probes along, as long as the need is."""
        return np.asarray(self._unit * (c.AVOID / 2 * self._touched)[..., None])

    def most_growth(self) -> Floats:
        """Return how much the probes may widen in a step."""
        return np.asarray(c.MOST_CHANGE ** (1 - np.cbrt(np.maximum(self.nearness, 0))))

    def reaction(self, g: Floats, curvature: Curvature) -> Floats | float:
        """Return the slope to add to `g`, so that Newton's step keeps off the edge.

        It draws nearer only once little is left to gain along the edge, or it would jam there.
        """
        if not (near := self.is_near()).any():
            self.pressing[:] = False
            return 0.0
        normal, step = curvature.inward(self._unit), -curvature.inward(g) / curvature.safe
        self.pressing = near & (total(normal * step) > c.APPROACH)
        give = total(normal * normal / curvature.safe) + c.TINY
        along = step - (total(normal * step) / give)[..., None] * normal / curvature.safe
        reach = c.APPROACH / (self.nearness * (1 + norm(along) / c.APPROACH))
        allowed = reach * (1 - self._touched) - c.RETREAT * self._touched
        force = np.fmax(total(normal * step) - allowed, 0) / give
        return np.asarray(self._unit * np.where(near, force, 0)[..., None])
