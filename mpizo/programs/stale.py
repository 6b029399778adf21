"""Notice a value that comes from a file which the query did not write.

A solver that does not converge may write nothing, and the script around it then reports what an
earlier query, or a trial by hand, has left.
"""

import threading
from collections import Counter
from collections.abc import Hashable

from mpizo.oracle.values import QueryError
from mpizo.programs.workplace import Workplace

_USUALLY = 3  # A file is usually written if that happens so many times as often as not.
_UNLIKELY = 0.01  # Symmetry, plateaus and few digits also give equal values.
_MOST_FILES = 200  # A program may give its files a new name each time.


class Staleness:
    """Follows the files that one scenario's program writes in some queries and not in others."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._writes, self._skips = Counter[str](), Counter[str]()
        self._unrelated: set[str] = set()  # The value has changed while these stayed the same.
        self._latest: tuple[Hashable, Hashable] = None, None
        self._ties = Counter[bool]()  # Whether a query that skipped no file repeated a value.
        self._values: dict[tuple[object, str], tuple[Hashable, Hashable]] = {}

    def check(self, place: Workplace, written: set[str], inputs: Hashable, value: Hashable) -> None:
        """Take in the fingerprint of a value. Raise QueryError if that is surely an old one."""
        where = None if place.is_restored else place.path
        with self._lock:
            skipped = [name for name in self._writes if name not in written and place.has(name)]
            self._skips.update(skipped)
            for name in skipped:
                theirs, earlier = self._values.setdefault((where, name), (inputs, value))
                if earlier != value:
                    self._unrelated.add(name)
                elif theirs != inputs and self._is_source(name):
                    raise QueryError(
                        f"did not write {name} as it usually does, and gave the value of another "
                        "query again, so it has read a stale file."
                    )
            if not skipped:
                self._ties[self._latest[0] != inputs and self._latest[1] == value] += 1
                self._latest = inputs, value
            for name in written:
                if place.has(name) and (name in self._writes or len(self._writes) < _MOST_FILES):
                    self._writes[name] += 1
                    if not place.is_restored:
                        self._values[where, name] = inputs, value

    def _is_source(self, name: str) -> bool:
        """Tell whether the equal values in all queries that skipped this file can be no chance."""
        chance = (self._ties[True] / max(self._ties.total(), 1)) ** self._skips[name]
        usual = self._writes[name] > self._skips[name]
        return usual and name not in self._unrelated and chance < _UNLIKELY

    @property
    def warnings(self) -> list[str]:
        return [
            f"The program left {name} as it was in {skips:,} of its queries, and wrote it in the "
            "others. If the value comes from that file, those queries got an old one. Give it as "
            "--output, or have your script delete it first."
            for name, skips in self._skips.items()
            if self._writes[name] > (_USUALLY * skips if name in self._unrelated else 1)
            and not name.endswith(".log")
        ]
