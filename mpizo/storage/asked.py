"""The points an `Optimizer` last gave out, so that a later process takes values for no others."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from mpizo.basics.files import cannot_write, replacing
from mpizo.errors import InputError
from mpizo.oracle.replies import Query
from mpizo.storage.queries import QUERIES

VERSION = 2


def note_asked(folder: Path, agent: int, queries: Sequence[Query]) -> None:
    path = _path(folder, agent)
    try:
        with replacing(path) as file:
            file.write(_note(queries))
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None


def was_asked(folder: Path, agent: int, queries: Sequence[Query]) -> bool:
    return _read(folder, agent) in (_note(queries), _note(queries, version=1))


def is_of_version_1(folder: Path, agent: int) -> bool:
    """Tell whether the last points came from an `Auto` that chose others than today's would."""
    return _read(folder, agent).startswith(b'{"version": 1,')


def _read(folder: Path, agent: int) -> bytes:
    try:
        return _path(folder, agent).read_bytes()
    except OSError:
        return b""


def _path(folder: Path, agent: int) -> Path:
    return folder / QUERIES / f"asked-{agent}.json"


def _note(queries: Sequence[Query], version: int = VERSION) -> bytes:
    digest = hashlib.sha256()
    for query in queries:
        digest.update(f"{query.step} {query.k} {query.attempt} {query.seed} ".encode())
        digest.update(query.point.astype("<f8").tobytes())
    return json.dumps({"version": version, "sha256": digest.hexdigest()}).encode() + b"\n"
