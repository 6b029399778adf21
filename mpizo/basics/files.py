"""Write files so that a crash loses nothing, and keep two jobs out of one folder."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mpizo.errors import InputError

_LOCK = ".lock"
_LOCK_TRIES, _LOCK_PAUSE_SECONDS = 10, 0.03
_STALE_DRAFT_SECONDS = 3600
_held: dict[int, BinaryIO] = {}


def _let_go_in_child() -> None:
    """A forked child shares its parent's locks, and could keep them after the parent has died."""
    while _held:
        _held.popitem()[1].close()


os.register_at_fork(after_in_child=_let_go_in_child)


@contextmanager
def replacing(path: Path, keep_as: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once it is whole and on disk.

    The file that was there is renamed to `keep_as`, if that is given.
    """
    draft = path.with_name(f".{path.name}.{os.urandom(6).hex()}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_as is not None and path.exists():
            path.replace(keep_as)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
    with suppress(OSError):  # Some file systems cannot sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def cannot_write(path: Path, error: OSError) -> str:
    """Return the message for a failed write."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    fix = "The disk is full: free some space" if full else "Check the folder and its permissions"
    return f"Cannot write {path}: {error.strerror or error}. {fix}, then run again."


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Make the folder and hold it for this job. The lock ends with the process, however it dies."""
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("ab")
    except OSError as error:
        raise InputError(cannot_write(folder, error)) from None
    _held[id(lock)] = lock
    try:
        for _ in range(_LOCK_TRIES):  # `is_held` takes the lock for an instant.
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                time.sleep(_LOCK_PAUSE_SECONDS)
                continue
            except OSError:
                pass  # Some cluster file systems are mounted without locks; that bars no run.
            break
        else:
            raise InputError(
                f"Another job is using {folder}. Wait for it to end, or choose another folder."
            )
        with suppress(OSError):  # Jobs that were killed leave their drafts behind.
            for draft in folder.glob(".*.draft"):
                if time.time() - draft.stat().st_mtime > _STALE_DRAFT_SECONDS:
                    draft.unlink()
        yield
    finally:
        if _held.pop(id(lock), None):
            # Closing would not do if compiled code has forked, which Python does not hear of.
            with lock, suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_UN)


def is_held(folder: Path) -> bool:
    """Tell whether a job holds the folder, as far as its file system's locks can show that."""
    import fcntl

    try:
        with (folder / _LOCK).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
