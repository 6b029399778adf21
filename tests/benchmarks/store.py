"""Costly results, a small file each, so that runners can share the folder and be stopped."""

import hashlib
import json
import os
from pathlib import Path

FOLDER = Path(os.environ.get("MPIZO_BENCHMARK_CACHE") or Path(__file__).parent / ".cache")


def _path(key):
    return FOLDER / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


def load(key):
    """What is stored under the key, or None."""
    try:
        return json.loads(_path(key).read_text())
    except FileNotFoundError:
        return None


def ensure(key, compute):
    """What is stored under the key, after computing and storing it if need be."""
    if (found := load(key)) is None:
        found = compute()
        FOLDER.mkdir(parents=True, exist_ok=True)
        draft = _path(key).with_suffix(f".{os.getpid()}.tmp")
        draft.write_text(json.dumps(found))
        draft.replace(_path(key))
    return found
