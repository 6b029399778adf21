"""The tuning that all agents follow from one review to the next."""

from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.methods.auto.metric import Metric

MOST_RADII = 3
FULL_DIM = 32
"""Up to this many variables the whole Hessian is learned."""


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What to do until the next review. It travels, and is stored, as one vector.

    Attributes:
        survey: probe each axis by its scale, in place of random frames.
        gain: eta for a step at the first radius; the others only gather evidence.
        radii, counts: the probe radii, in the norm of the metric, and the steps to make with each.
        anchor: where every agent starts.
        reach: how far each variable may be probed where no bound limits it.
        shift: turns an agent's mean gradient of the last epoch into what it should now expect.
        scales, spectrum, basis: the metric; only its diagonal, past `FULL_DIM` variables.
    """

    survey: bool
    gain: float
    radii: Floats
    counts: Floats
    anchor: Floats
    reach: Floats
    shift: Floats
    scales: Floats
    spectrum: Floats
    basis: Floats

    @property
    def metric(self) -> Metric:
        return Metric(self.scales, self.basis, self.spectrum)

    def pack(self) -> Floats:
        return np.concatenate([np.ravel(getattr(self, field.name)) for field in fields(self)])

    @classmethod
    def unpack(cls, vector: Floats, dim: int) -> "Plan":
        rank = dim if dim <= FULL_DIM else 0
        ends = np.cumsum([2, MOST_RADII, MOST_RADII, dim, dim, dim, dim, rank]).tolist()
        radii, counts, anchor, reach, shift, scales, spectrum = (
            vector[start:end] for start, end in pairwise(ends)
        )
        basis = vector[ends[-1] :].reshape(dim, rank)
        survey, gain = bool(vector[0]), float(vector[1])
        return cls(survey, gain, radii, counts, anchor, reach, shift, scales, spectrum, basis)

    @classmethod
    def make(
        cls,
        anchor: Floats,
        reach: Floats,
        metric: Metric,
        steps: list[tuple[float, int]],
        *,
        survey: bool = False,
        gain: float = 0.0,
        shift: Floats | None = None,
    ) -> "Plan":
        """Return a plan as it will be after its journey, so that every agent has the same bits."""
        dim = len(anchor)
        table = np.zeros((MOST_RADII, 2))
        table[: len(steps)] = steps
        if dim <= FULL_DIM and not len(metric.spectrum):
            metric = Metric(metric.scales, np.eye(dim), np.ones(dim))
        shift = np.zeros(dim) if shift is None else shift
        parts = (anchor, reach, shift, metric.scales, metric.spectrum, metric.basis)
        return cls.unpack(cls(survey, gain, table[:, 0], table[:, 1], *parts).pack(), dim)
