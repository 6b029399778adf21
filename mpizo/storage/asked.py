"""The points an `Optimizer` last gave out, so that a later process takes values for no others."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from mpizo.basics.files import cannot_write, replacing
from mpizo.errors import InputError
from mpizo.oracle.calls import Query
from mpizo.storage.queries import QUERIES

VERSION = 1


def note_asked(folder: Path, agent: int, queries: Sequence[Query]) -> None:
    path = _path(folder, agent)
    try:
        with replacing(path) as file:
            file.write(_note(queries))
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None


def was_asked(folder: Path, agent: int, queries: Sequence[Query]) -> bool:
    try:
        return _path(folder, agent).read_bytes() == _note(queries)
    except OSError:
        return False


def _path(folder: Path, agent: int) -> Path:
    return folder / QUERIES / f"asked-{agent}.json"


def _note(queries: Sequence[Query]) -> bytes:
    digest = hashlib.sha256()
    for query in queries:
        digest.update(f"{query.step} {query.k} {query.attempt} {query.seed} ".encode())
        digest.update(query.point.astype("<f8").tobytes())
    return json.dumps({"version": VERSION, "sha256": digest.hexdigest()}).encode() + b"\n"
