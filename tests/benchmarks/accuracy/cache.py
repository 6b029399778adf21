"""The peers' stored answers."""

from functools import cache
from importlib.metadata import version

import numpy as np

from .. import store
from .noise import Noisy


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


def _key(case, peer, seed):
    return f"{fingerprint(case)} {_release(peer)} {seed}"


def load(case, peer, seed):
    """The stored answer, or None."""
    answer = store.load(_key(case, peer, seed))
    return None if answer is None else np.array(answer)


def ensure(case, peer, seed):
    """Run the peer unless its answer is stored."""
    store.ensure(_key(case, peer, seed), lambda: peer.answer(case, seed).tolist())
