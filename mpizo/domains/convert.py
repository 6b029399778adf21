"""Domains from what users give, and the parts of a domain that a run treats apart."""

import inspect
import reprlib
from collections.abc import Callable, Mapping

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.base import Domain, to_domain
from mpizo.domains.intersection import Intersection, members, merge_boxes
from mpizo.domains.sets import Ball, Box, HalfSpace, Simplex
from mpizo.errors import InputError, unknown


def as_domain(obj: object, dim: int) -> Domain:
    """Return a domain, or a function that projects one point, as a domain for `dim` variables.

    A function gets a copy of each point, and what it returns is checked. It is not called here.
    The wrong dimension, and built-in sets without a common point, raise an InputError.
    """
    domain = to_domain(obj)
    domain.check_dim(dim)
    known = [s for s in members(domain) if isinstance(s, Box | Ball | Simplex | HalfSpace)]
    if len(known) > 1:
        Intersection(known)(np.zeros(dim))
    return domain


def split_box(domain: Domain | None, dim: int) -> tuple[Floats, Floats, Domain | None]:
    """Return the lower and upper limits that a domain's boxes set, and the rest of it, if any.

    The limits are new vectors of length `dim`, infinite where no box sets one.
    """
    if domain is not None:
        domain.check_dim(dim)
    box, rest = merge_boxes(() if domain is None else members(domain), dim)
    other = Intersection(rest) if len(rest) > 1 else next(iter(rest), None)
    return box.lower.copy(), box.upper.copy(), other


def from_description(description: object) -> Domain:
    """Build a domain from a job file's table or from `Domain.describe`.

    >>> from_description({"type": "ball", "radius": 2}).describe()
    {'type': 'ball', 'center': 0.0, 'radius': 2.0}
    """
    if not isinstance(description, Mapping) or "type" not in description:
        raise InputError(
            f'A domain is a table with the key "type" ({", ".join(_BUILDERS)}), '
            f"not {reprlib.repr(description)}."
        )
    arguments = dict(description)
    kind = str(arguments.pop("type")).lower()
    if kind == "function":
        raise InputError(
            "A projection function cannot be built from a table. "
            f"Pass it from Python as domain=, or choose from: {', '.join(_BUILDERS)}."
        )
    if kind not in _BUILDERS:
        raise unknown("domain type", description["type"], _BUILDERS)
    parameters = inspect.signature(_BUILDERS[kind]).parameters
    for key in arguments:
        if key not in parameters:
            raise unknown(f"{kind} key", key, parameters)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"A domain of type {kind!r} needs the key {key!r}.")
    return _BUILDERS[kind](**arguments)


def _intersection(sets: object) -> Intersection:
    if not isinstance(sets, list | tuple):
        raise InputError(f"An intersection's sets are a list of tables, not {reprlib.repr(sets)}.")
    return Intersection([from_description(member) for member in sets])


_BUILDERS: dict[str, Callable[..., Domain]] = {
    "box": Box,
    "ball": Ball,
    "simplex": Simplex,
    "halfspace": HalfSpace,
    "intersection": _intersection,
}
