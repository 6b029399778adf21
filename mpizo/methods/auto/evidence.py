"""Where a step queries, and what it finds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpizo.basics.arrays import Bools, Floats
from mpizo.methods.auto.algebra import mean


@dataclass(eq=False, repr=False)
class Design:
    """The pairs centre +- L v.

    Attributes:
        centre, anchor: their centre, and the last one that was accepted.
        axes: whether they lie along the axes, as in the survey.
        revisit: whether the centre's second query goes to the anchor.
        s: the whitened move from the anchor to the centre.
        V, r: the whitened offsets v, as rows, and their lengths.
        offsets: the same in the variables' units.
    """

    centre: Floats
    anchor: Floats
    axes: Bools
    revisit: Bools
    s: Floats
    V: Floats
    r: Floats
    offsets: Floats


class Values(NamedTuple):
    """What a model foresees of a step.

    Attributes:
        odd: half of each pair's difference.
        even: each pair's mean less the centre's value.
        rise: the centre's value less the anchor's.
    """

    odd: Floats
    even: Floats
    rise: Floats


@dataclass(eq=False, repr=False)
class Evidence:
    """One step's `Values` less those that were foreseen, pooled over the agents.

    Attributes:
        odd_count, even_count, centre_count: how many queries each is worth; 0 if none worked.
        own_odd, own_even: by how much the agent's own values exceed the pooled ones.
        value: that at the centre, with nothing taken off.
        leads: the centre's first value less its second: a count, a sum and a sum of squares.
        lost: the share of the agents that got no value, on each side of each pair.
        blocked: whether some agent's objective fails at the centre and around it.
        working: where such agents have had a value, or NaN.
        leak, taken: the share of the agents' variance that the mix left, and the others' weight.
    """

    odd: Floats
    even: Floats
    rise: Floats
    odd_count: Floats
    even_count: Floats
    centre_count: Floats
    own_odd: Floats
    own_even: Floats
    value: Floats
    leads: Floats
    lost: Floats
    blocked: Bools
    working: Floats
    leak: Floats
    taken: Floats

    @property
    def count(self) -> Floats:
        """How many queries a pair is worth, as a rule."""
        return np.maximum(mean(self.odd_count), 1)

    def only(self, useful: Bools) -> "Evidence":
        """Return it with no pairs but those of the `useful` blocks."""
        odd, even, lost = (
            self.odd_count * useful,
            self.even_count * useful,
            self.lost * useful[..., None],
        )
        return replace(self, odd_count=odd, even_count=even, lost=lost)
