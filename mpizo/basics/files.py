"""Write files so that a crash loses nothing, and keep two jobs out of one folder."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mpizo.errors import InputError


@contextmanager
def replacing(path: Path, keep_as: Path | None = None) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once it is whole and on disk.

    The file that was there is renamed to `keep_as`, if that is given.
    """
    draft = path.with_name(f".{path.name}.draft")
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
        lock = (folder / ".lock").open("ab")
    except OSError as error:
        raise InputError(cannot_write(folder, error)) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"Another job is using {folder}. Wait for it to end, or choose another folder."
            ) from None
        except OSError:
            pass  # Some cluster file systems are mounted without locks; that should not bar a run.
        yield
