"""A model folder, and the private copies of it in which queries run."""

import os
import re
import shutil
import stat
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from mpizo.errors import InputError
from mpizo.programs.workplace import Stamp, Workplace, walk
from mpizo.storage.checkpoint import LATEST

MOST_ENTRIES = 200_000
# Version control, and what Python and the schedulers write as a job goes on.
_NO_PART = re.compile(r"\.(git|hg|svn)|__pycache__|(slurm-[\d_]+|nohup)\.out|.+\.[oe]\d{3,}")
_MARKS = [(LATEST,), (".lock", "result.json"), ("pyvenv.cfg",)]


class Model:
    """The user's folder, which is only ever read.

    Args:
        out: the run's own folder. Like that of any other run, it is no part of the model.

    Attributes:
        stamps: its entries as the run found them, a folder before what it holds.
    """

    def __init__(self, path: Path, out: Path | None = None) -> None:
        self.path, self._out = Path(os.path.realpath(path)), out and Path(os.path.realpath(out))
        if not os.path.isdir(path):  # noqa: PTH112  Path's own raises on a name that is too long.
            raise InputError(f"model is {path}, which is no folder. Name the one with the decks.")
        if self._out is not None and self.path.is_relative_to(self._out):
            raise InputError(
                f"The model {path} lies in the --out folder, which a run writes in. Choose another "
                "--out; it may be a new folder within the model."
            )
        try:
            self.stamps = dict(islice(self._entries(), MOST_ENTRIES + 1))
        except OSError as error:
            raise InputError(_unreadable(error)) from None
        if len(self.stamps) > MOST_ENTRIES:
            raise InputError(
                f"The model {path} holds over {MOST_ENTRIES:,} files. Name a smaller folder, or "
                "move what the program only reads out of it, and leave a symbolic link."
            )

    def _entries(self) -> Iterator[tuple[str, Stamp]]:
        def belongs(name: str, stamp: Stamp) -> bool:
            if _NO_PART.fullmatch(name.rpartition("/")[2]):
                return False
            if stamp.is_folder:
                return self.path / name != self._out and not _is_ours_or_pythons(self.path / name)
            return stat.S_ISREG(stamp.mode) or stat.S_ISLNK(stamp.mode)

        return (entry for entry in walk(self.path, belongs) if belongs(*entry))

    def inside(self, path: Path) -> Path | None:
        """Return the path as seen from the model's top, if it leads there."""
        for real in (Path(os.path.realpath(path.parent), path.name), Path(os.path.realpath(path))):
            if (real := Path(os.path.normpath(real))).is_relative_to(self.path):
                return real.relative_to(self.path)
        return None

    def link_target(self, name: str) -> Path:
        """Return where a copy of this link must point: into the copy, or to the same place."""
        link = self.path / name
        target = Path(os.path.realpath(link))
        inside = target.is_relative_to(self.path)
        return Path(os.path.relpath(target, link.parent)) if inside else target

    def shared(self) -> list[Path]:
        """Return the places outside that its links lead to."""
        links = (name for name, stamp in self.stamps.items() if stat.S_ISLNK(stamp.mode))
        return [target for target in map(self.link_target, links) if target.is_absolute()]

    def edited(self) -> str | None:
        """Return a file that has changed since the run began, if there is one."""
        for name, stamp in self.stamps.items():
            with suppress(OSError):
                now = Stamp.of((self.path / name).lstat())
                if now[1:3] == stamp[1:3] or name.endswith(".log"):
                    continue
            return name
        return None


class Copy(Workplace):
    """A copy of the model, in which what a query has changed is undone before the next.

    Args:
        fresh: the files that each query has to write or be given, whatever the model holds.
    """

    is_restored = True

    def __init__(self, path: Path, model: Model, fresh: Collection[str]) -> None:
        super().__init__(path)
        self._model, self._stamps = model, dict[str, Stamp]()
        self._wanted = {name: None for name in model.stamps if name not in fresh}
        remove(path)
        path.mkdir(parents=True)
        self._undo: tuple[set[str], set[str]] | None = set(), set(self._wanted)
        self._restore()

    def prepare(self, *, thorough: bool) -> None:
        self._restore()
        self._undo = None

    def _restore(self) -> None:
        spoilt, missing = self._undo or self._compare()
        self._undo = None
        for name in spoilt:
            remove(self.path / name)
        for name in sorted((spoilt | missing) & self._wanted.keys()):
            source, path, mode = (
                self._model.path / name,
                self.path / name,
                self._model.stamps[name].mode,
            )
            if stat.S_ISDIR(mode):
                path.mkdir()
            elif stat.S_ISLNK(mode):
                path.symlink_to(self._model.link_target(name))
            else:
                # With its old time, any rewrite shows, and the program's own make is not misled.
                _copy(source, path)
            self._stamps[name] = Stamp.of(path.lstat())
        self._undo = set(), set()

    def _compare(self) -> tuple[set[str], set[str]]:
        """Return the entries that are new or changed, and those that were not found."""
        stamps = self._stamps
        found = dict(walk(self.path, lambda name, stamp: stamps.get(name) == stamp))
        spoilt = {name for name, stamp in found.items() if stamps.get(name) != stamp}
        return spoilt, self._wanted.keys() - found.keys()

    def written(self) -> set[str]:
        with suppress(OSError):  # The next query will tell.
            self._undo = self._compare()
        return set(self._undo[0]) if self._undo else set()

    def has(self, name: str) -> bool:
        return name in self._wanted and not (self._undo and name in self._undo[1])


def _is_ours_or_pythons(folder: Path) -> bool:
    """Tell whether this is a run's folder or a virtual environment."""
    return any(all((folder / name).exists() for name in marks) for marks in _MARKS)


def _copy(source: Path, path: Path) -> None:
    try:
        shutil.copy2(source, path)
    except OSError as error:
        if not os.access(source, os.R_OK):
            raise InputError(_unreadable(error)) from None
        raise


def _unreadable(error: OSError) -> str:
    return (
        f"Cannot read {error.filename} of the model: {error.strerror}. Make it readable, or move "
        "it out of the folder."
    )


def remove(path: Path) -> None:
    """Remove a file, a link or a whole folder, also one that a program has made read-only."""
    if path.is_symlink() or not path.is_dir():
        path.unlink(missing_ok=True)
        return
    path.chmod(stat.S_IRWXU)
    for entry in list(path.iterdir()):
        remove(entry)
    path.rmdir()
