"""Spare a program with no noise from being run again at the same whole numbers."""

import threading
from collections import Counter
from collections.abc import Hashable

from mpizo.oracle.values import Returned
from mpizo.programs.fingerprint import fingerprint, size_of

_PROOFS = 8  # Repeats that must agree before any is spared, and points that are each tried twice.
_RETESTS = (16, 256)  # At so many requests a point is run once more, in case noise is rare.
_MOST_BYTES = 2**26  # Of residuals. Further points are run each time.


class Repeats:
    """The values so far, by what the program was given. One that differs ends their use."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: dict[Hashable, Returned] = {}
        self._requests, self._proofs = Counter[Hashable](), Counter[Hashable]()
        self._noisy, self._bytes = False, 0

    def recall(self, inputs: Hashable) -> Returned | None:
        """Return the value, or None if the program must be run."""
        with self._lock:
            if self._noisy or inputs not in self._values:
                return None
            self._requests[inputs] += 1
            untried = inputs not in self._proofs and len(self._proofs) < _PROOFS
            if untried or self._proofs.total() < _PROOFS or self._requests[inputs] in _RETESTS:
                return None
            return self._values[inputs]

    def note(self, inputs: Hashable, value: Returned) -> None:
        with self._lock:
            if inputs in self._values:
                self._proofs[inputs] += 1
                self._noisy |= fingerprint(value) != fingerprint(self._values[inputs])
            elif not self._noisy and self._bytes < _MOST_BYTES:
                self._bytes += size_of(value)
                self._values[inputs] = value
