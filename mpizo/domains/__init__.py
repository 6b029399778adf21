"""Feasible sets: closed convex sets, each given by its Euclidean projection.

>>> Intersection(Ball(), Box(upper=0))([-3.0, 2.0, -4.0])
array([-0.6,  0. , -0.8])
"""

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
