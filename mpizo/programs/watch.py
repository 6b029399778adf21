"""Notice a program that writes to a file which other queries use at the same time."""

import os
import stat
import threading
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mpizo.errors import InputError

_COMPARED_BYTES = 256
# A folder is too costly to search at each query, and a program shows its habits early.
_FOLDER_QUERIES, _FOLDER_FILES = 4, 200


class _State(NamedTuple):
    stamp: tuple[int, int, int]
    size: int
    end: bytes


class Watch:
    """Follows files and folders that lie outside the queries' own folders.

    Args:
        paths: all that are to be followed. They need not exist yet.
        accidents: those that are shared only because they existed in the starting folder.

    Attributes:
        warnings: by file.
    """

    def __init__(self, paths: Iterable[Path], accidents: Iterable[Path]) -> None:
        self._paths, self._accidents = list(paths), set(accidents)
        self._lock = threading.Lock()
        self._queries = 0
        self._states = {path: _state(path) for path in self._files()}
        self.warnings: dict[Path, str] = {}

    def _files(self) -> Iterator[Path]:
        for path in self._paths:
            if not os.path.isdir(path):  # noqa: PTH112  Path's own raises on a name that is too long.
                yield path
            elif self._queries <= _FOLDER_QUERIES:
                yield from islice(_walk(path), _FOLDER_FILES)

    def look(self) -> None:
        """Call this after each query, and before its value is used."""
        with self._lock:
            self._queries += 1
            for path in self._files():
                before = self._states.get(path)
                now = self._states[path] = _state(path, before)
                if before is not None and now != before:
                    self._changed(path, appended=now is not None and _grew(path, before, now))

    def _changed(self, path: Path, *, appended: bool) -> None:
        is_log = path.suffix == ".log"
        # A later change may be the user's own edit, which must not end a long run.
        if self._queries == 1 and path in self._accidents and not appended and not is_log:
            raise InputError(
                f"The program rewrites {path}. That file existed before the run, so it was taken "
                "for an input, and queries that run side by side would read each other's values "
                f"from it. Delete it, or give --output {path.name} if it holds the value: each "
                "query then has its own."
            )
        if not (appended and is_log):
            self.warnings[path] = (
                f"{path} changed during the run, and queries that run side by side share it. If "
                "the program reads back what it writes there, the answer is wrong: name a file "
                "that does not exist in the starting folder, by a relative path."
            )


def _walk(folder: Path) -> Iterator[Path]:
    for parent, folders, files in islice(os.walk(folder), _FOLDER_FILES):
        folders[:] = [name for name in folders if name[0] != "." and name != "__pycache__"]
        yield from (Path(parent, name) for name in files)


def _state(path: Path, before: _State | None = None) -> _State | None:
    try:
        found = path.stat()
    except OSError:
        return None
    if not stat.S_ISREG(found.st_mode):
        return None
    stamp = (found.st_ino, found.st_mtime_ns, found.st_size)
    if before is not None and before.stamp == stamp:
        return before
    return _State(stamp, found.st_size, _before(path, found.st_size))


def _grew(path: Path, before: _State, now: _State) -> bool:
    # While another program appends to a log, the file's time may change before its size does.
    longer = now.size > before.size or (now.size == before.size and path.suffix == ".log")
    return longer and _before(path, before.size) == before.end


def _before(path: Path, offset: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(offset - file.seek(max(0, offset - _COMPARED_BYTES)))
    except OSError:
        return b""
