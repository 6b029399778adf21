"""The adapters take the keywords of `minimize`, so that a new setting needs no line in them."""

import inspect
from collections.abc import Collection, Iterable

from mpizo.api import minimize
from mpizo.errors import unknown


def require_known(given: Iterable[str], without: Collection[str] = ()) -> None:
    """Refuse any name that is no keyword of `minimize`, or is among those left out."""
    parameters = inspect.signature(minimize).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in without]
    for name in given:
        if name not in known:
            raise unknown("option", name, known)
