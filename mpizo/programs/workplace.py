"""The folder in which a worker runs the program, and what a query has written there."""

import os
import stat
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

_FOLLOWED_FILES = 200  # In a folder that is kept between queries, and may grow without limit.
_CLOCK_TICK_NS = 50_000_000  # File times come from a clock that ticks more often than this.


class Stamp(NamedTuple):
    """What changes when a file does."""

    mode: int
    size: int
    modified: int
    inode: int
    changed: int

    @classmethod
    def of(cls, found: os.stat_result) -> "Stamp":
        if stat.S_ISDIR(found.st_mode):  # Its times change with its entries.
            return cls(found.st_mode, 0, 0, 0, 0)
        return cls(found.st_mode, found.st_size, found.st_mtime_ns, found.st_ino, found.st_ctime_ns)

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.mode)


def walk(root: Path, enters: Callable[[str, Stamp], bool]) -> Iterator[tuple[str, Stamp]]:
    """Yield each entry's path within `root`, a folder before its entries. No link is followed."""
    folders = [""]
    for folder in folders:
        with os.scandir(root / folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    name, stamp = folder + entry.name, Stamp.of(entry.stat(follow_symlinks=False))
                    yield name, stamp
                    if stamp.is_folder and enters(name, stamp):
                        folders.append(name + "/")


class Workplace(ABC):
    """A worker's folder.

    Attributes:
        is_restored: whether each query finds it in the same state.
    """

    is_restored: bool

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def prepare(self, *, thorough: bool) -> None:
        """Get ready for a query. If `thorough`, `written` must miss none of its files."""

    @abstractmethod
    def written(self) -> set[str]:
        """Return what the query has made or changed. Call it once after each."""

    @abstractmethod
    def has(self, name: str) -> bool:
        """Tell whether the query found this file in the folder."""


class KeptFolder(Workplace):
    """It is never emptied, since a program may rely on what it left there."""

    is_restored = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._most: int | None = _FOLLOWED_FILES
        self._stamps: dict[str, Stamp] = {}
        self._stamps = self._look()

    def _look(self) -> dict[str, Stamp]:
        stamps, recent = {}, time.time_ns() - _CLOCK_TICK_NS
        with suppress(OSError):
            entries = walk(self.path, lambda name, _: not name.endswith("__pycache__"))
            for name, stamp in islice(entries, self._most):
                if stat.S_ISREG(stamp.mode):
                    # Backdated by a nanosecond, or a rewrite within the tick would not show.
                    if stamp.modified > recent and stamp != self._stamps.get(name):
                        os.utime(self.path / name, ns=(stamp.modified, stamp.modified - 1))
                        stamp = Stamp.of((self.path / name).stat())
                    stamps[name] = stamp
        return stamps

    def prepare(self, *, thorough: bool) -> None:
        if thorough:
            self._most = None
            self._stamps = self._look()

    def written(self) -> set[str]:
        before, self._stamps = self._stamps, self._look()
        return {name for name, stamp in self._stamps.items() if before.get(name) != stamp}

    def has(self, name: str) -> bool:
        return name in self._stamps
