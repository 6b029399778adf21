"""The variables of a run: the start, the hard bounds, the fixed ones and the feasible set."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.basics.fields import Field
from mpizo.domains.bounds import MOST_VARIABLES as MOST_VARIABLES
from mpizo.domains.bounds import TWO_WAYS, doubt_pairs, read_bounds, read_start
from mpizo.domains.digits import Digits
from mpizo.domains.scales import Scales, flags, suggest_log
from mpizo.errors import InputError

_FARTHEST = 1e100


class Space:
    """Methods see only the free variables, all continuous, and logarithms where the user asked.

    `present` and `realise` lead back to what the user sees.

    Attributes:
        start: the feasible starting point.
        lower, upper: the hard bounds, which no query may cross.
        floor, ceiling: the box that iterates stay in: the hard bounds and the domain's boxes.
        confined: whether that box is finite.
        boxlike: whether that box is the whole feasible set.
        plain: whether the objective gets a method's points just as they are.
        integer: which variables the objective gets as whole numbers.
        rounded: which it gets with few digits.
        bounds, log, named: of all variables, as the user gave them.
        notes: what the user should know of how the input was read.
    """

    def __init__(
        self,
        x0: object,
        bounds: object,
        domain: object,
        names: Sequence[str] | None = None,
        log: object = None,
        integrality: object = None,
        fields: Mapping[int, Field] | None = None,
    ) -> None:
        given = read_start(x0)
        size = len(given)
        self.names = tuple(names or (f"x[{j}]" for j in range(size)))
        self._require_start("x0", given)
        lower, upper = read_bounds(bounds, self.names)
        self.description: dict[str, object] = {"x0": given, "bounds": np.stack([lower, upper])}
        self.notes = doubt_pairs(bounds, given, lower, upper)
        logs, integers = flags("log", log, size), flags("integrality", integrality, size)
        self.bounds, self.log, self.named = (lower, upper), logs, bool(names)
        self._digits: Digits | None = None
        if log is not False and domain is None:
            self.notes += suggest_log(self.names, lower, upper, logs | integers)
        self._scales, typed = None, given
        for name, marks in (("log", logs), ("integrality", integers)):
            self.description[name] = np.flatnonzero(marks) if marks.any() else None
            if marks.any() and domain is not None:
                raise InputError(f"{name} cannot be combined with a domain. Use bounds instead.")
        if (logs | integers).any():
            self._scales = scales = Scales(self.names, given, (lower, upper), logs, integers)
            given, lower, upper = map(scales.inward, (scales.start, scales.lower, scales.upper))

        floor, ceiling, rest = lower, upper, None
        self.description["domain"] = None
        if domain is not None:
            from mpizo.domains import Box, Intersection, as_domain, split_box

            feasible = as_domain(domain, size)
            self.description["domain"] = feasible.describe()
            low, high, rest = split_box(feasible, size)
            floor, ceiling = np.maximum(lower, low), np.minimum(upper, high)
            for j in np.flatnonzero(floor > ceiling)[:1]:
                raise InputError(
                    f"The bounds and the domain leave no value for {self.names[j]}; widen one."
                )
        self._boxed = bool(np.isfinite([floor, ceiling]).any())
        self.boxlike = rest is None
        if rest is not None and self._boxed:
            rest = as_domain(Intersection(Box(floor, ceiling), rest), size)
        self._domain = rest

        self.free = np.flatnonzero(lower < upper)
        self.dim = len(self.free)
        if self.dim == 0:
            raise InputError(
                "The bounds fix every variable; give at least one lower < upper."
                + (TWO_WAYS if size == 2 else "")
            )
        self.integer, self.rounded = integers[self.free], np.isin(self.free, list(fields or ()))
        self._template = np.clip(given, floor, ceiling)
        self.lower, self.upper = lower[self.free], upper[self.free]
        self.floor, self.ceiling = floor[self.free], ceiling[self.free]
        self._box = self.floor[None], self.ceiling[None]
        self.confined = bool(np.abs([self.floor, self.ceiling]).max() < 1e30)
        self.bounded = bool(np.isfinite([self.lower, self.upper]).any())
        self.plain = not self.bounded and self._scales is None and self.dim == size and not fields
        self.start = self.project(given[None, self.free])[0]
        self._require_start("The feasible point nearest x0", self.embed(self.start))
        begun = self.present(self.start)[self.free]
        self.moved = not np.allclose(begun, typed[self.free], rtol=1e-9, atol=1e-12)
        if self.moved:
            self.notes.append("x0 was not feasible, so the run began at the nearest point that is.")
        if fields:
            self._digits = Digits(fields, self.names, self.present(self.start), self.bounds)

    def _require_start(self, what: str, point: Floats) -> None:
        for j in np.flatnonzero(~(np.abs(point) < _FARTHEST))[:1]:
            raise InputError(
                f"{what} is {point[j]} for {self.names[j]}; give it a finite start, below "
                f"{_FARTHEST:g} in size."
            )

    def embed(self, points: Floats) -> Floats:
        """Return the points with all variables. Without fixed ones this is `points` itself."""
        if self.dim == len(self._template):
            return points
        full = np.empty((*points.shape[:-1], len(self._template)))
        full[...] = self._template
        full[..., self.free] = points
        return full

    def present(self, points: Floats) -> Floats:
        """Return a copy for the user: all variables, in their units, and within bounds."""
        return self.realise(self._clip(points) if self._boxed else points.copy())

    def realise(self, points: Floats, offsets: Floats | float = 0.5) -> Floats:
        """Return what the objective gets for these points, which may be `points` itself.

        Integer variables are rounded down after adding `offsets`, one column for each.
        """
        points = self.embed(points)
        if self._scales is not None:
            if not isinstance(offsets, float):
                free, given = self.free[self.integer], offsets
                offsets = np.zeros((*given.shape[:-1], int(self._scales.integer.sum())))
                offsets[..., np.cumsum(self._scales.integer)[free] - 1] = given
            points = self._scales.outward(points, offsets)
        return points if self._digits is None else self._digits.round(points)

    def resolution(self, points: Floats) -> Floats:
        """Return how far apart the values are that the objective can get near these; 0 if any."""
        steps = np.zeros(points.shape)
        if self._digits is not None:
            shown = self.present(points)
            own = self._digits.steps(shown)
            steps = (own / np.where(self.log, np.maximum(shown, own), 1))[..., self.free]
        if self.integer.any():
            ones = np.ones((len(points), int(self.integer.sum())))
            steps = np.maximum(
                steps, np.abs(self.snap(points, ones) - self.snap(points, -ones)) / 2
            )
        return steps

    def snap(self, points: Floats, steps: Floats | None = None) -> Floats:
        """Return the points with their integer variables whole, and then moved by `steps`."""
        if self._scales is None:
            return points
        whole = self.realise(points, 0.5 if steps is None else 0.5 + steps)
        return np.where(self.integer, self._scales.inward(whole)[..., self.free], points)

    def present_errors(self, point: Floats, errors: Floats) -> Floats:
        """Return standard errors at `point` in the user's units. Fixed variables have none."""
        full = np.zeros(len(self.names))
        full[self.free] = errors
        if self._scales is not None:
            full *= np.where(self._scales.log, self.present(point), 1)
        if self._digits is not None:  # That of a uniform rounding error is added.
            steps = self._digits.steps(self.present(point))
            full[self.free] = np.hypot(full, steps / np.sqrt(12))[self.free]
        return full

    def _clip(self, points: Floats) -> Floats:
        # NumPy is quickest on arrays of one shape, and a rank's iterate is a single row.
        floor, ceiling = self._box if points.ndim == 2 else (self.floor, self.ceiling)
        clipped: Floats = np.minimum(np.maximum(points, floor), ceiling)
        return clipped

    def escapes(self, points: Floats, reach: float) -> bool:
        """Tell whether feasible points have gone beyond this root mean square norm."""
        return not (self.confined or np.vdot(points, points) < len(points) * reach * reach)

    def project(self, points: Floats) -> Floats:
        """Return the nearest feasible point to each row."""
        if self._domain is not None:
            points = self._domain(self.embed(points))[..., self.free]
        return self._clip(points) if self._boxed else points
