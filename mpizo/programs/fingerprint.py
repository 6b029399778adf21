"""Compare what queries have returned, which may hold long vectors."""

import hashlib
from collections.abc import Hashable, Mapping

import numpy as np

from mpizo.oracle.values import Returned


def fingerprint(value: Returned) -> Hashable:
    """Return something small that is equal for equal values."""
    if isinstance(value, Mapping):
        return frozenset((name, fingerprint(entry)) for name, entry in value.items())
    if isinstance(value, np.ndarray):
        return hashlib.sha256((value + 0.0).tobytes()).digest()  # The sum turns -0 into 0.
    return value


def size_of(value: Returned) -> int:
    """Return the bytes in its vectors."""
    if isinstance(value, Mapping):
        return sum(map(size_of, value.values()))
    return value.nbytes if isinstance(value, np.ndarray) else 0
