"""The variables, and feasible sets: closed convex sets, each given by its Euclidean projection.

>>> from mpizo import Ball, Box, Intersection
>>> Intersection(Ball(), Box(upper=0))([-3.0, 2.0, -4.0])
array([-0.6,  0. , -0.8])
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpizo.domains.base import Domain
    from mpizo.domains.convert import as_domain, from_description, split_box
    from mpizo.domains.intersection import Intersection
    from mpizo.domains.sets import Ball, Box, HalfSpace, Simplex

__all__ = [
    "Ball",
    "Box",
    "Domain",
    "HalfSpace",
    "Intersection",
    "Simplex",
    "as_domain",
    "from_description",
    "split_box",
]


def __getattr__(name: str) -> object:
    """Load the sets on first use, since most runs have only bounds."""
    for module in ("base", "sets", "intersection", "convert") if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
