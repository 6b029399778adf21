"""The peers' answers, a small file each, so that runners can share the folder and be stopped."""

import hashlib
import json
import os
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from .noise import Noisy

FOLDER = Path(__file__).parent / ".cache"


@cache
def fingerprint(case):
    """What a peer is given, with a sample of its noisy values: any change of the case shows."""
    problem = case.problem
    share = np.random.default_rng(0).uniform(size=(16, case.d))
    points = problem.x0 + problem.scale * (6 * share - 3)
    values = Noisy(problem, case.noise, 0)(np.clip(points, problem.lower, problem.upper))
    numbers = np.concatenate([problem.x0, problem.lower, problem.upper, problem.scale, values])
    return " ".join([case.name, str(case.agents), *(f"{number:.7g}" for number in numbers)])


@cache
def _release(peer):
    return f"{peer.name} {version(peer.package)} {peer.revision}"


def _path(case, peer, seed):
    key = f"{fingerprint(case)} {_release(peer)} {seed}"
    return FOLDER / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


def load(case, peer, seed):
    """The stored answer, or None."""
    try:
        return np.array(json.loads(_path(case, peer, seed).read_text()))
    except FileNotFoundError:
        return None


def ensure(case, peer, seed):
    """Run the peer unless its answer is stored."""
    path = _path(case, peer, seed)
    if not path.exists():
        answer = peer.answer(case, seed)
        FOLDER.mkdir(exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        draft.write_text(json.dumps(answer.tolist()))
        draft.replace(path)
