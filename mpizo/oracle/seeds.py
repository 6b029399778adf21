"""The seeds that objectives are given."""

import functools

import numpy as np

from mpizo.basics.arrays import Ints
from mpizo.basics.streams import Purpose, generator

MODES = ("common", "fresh")
_LARGEST_SEED = 2**31 - 1
_GOLDEN_STRIDE = 1_327_217_885


def query_seeds(seed: int, agent: int, counts: Ints) -> Ints:
    """Return the seeds, from 1 to 2^31 - 1, that an agent has at these counts.

    Random draws would repeat within some 50,000 queries, and consecutive numbers start weak
    generators on related streams. So agents count from places far apart, and a permutation that
    depends on the run's seed scatters the counts.
    """
    seeds = _permute(seed, 1 + (agent * _GOLDEN_STRIDE + counts) % _LARGEST_SEED)
    while not seeds.all():
        seeds = np.where(seeds == 0, _permute(seed, seeds), seeds)
    return seeds


def query_seed(seed: int, agent: int, count: int) -> int:
    """Return one of `query_seeds`."""
    return int(query_seeds(seed, agent, np.array([count]))[0])


def leaders(labels: Ints) -> Ints:
    """Return, for each entry, the place of the first entry with the same label."""
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    return first[group]


def _permute(seed: int, numbers: Ints) -> Ints:
    for key in _keys(seed):
        numbers = (numbers ^ key) * _GOLDEN_STRIDE & _LARGEST_SEED
        numbers ^= numbers >> 15
    return numbers


@functools.lru_cache(maxsize=1)
def _keys(seed: int) -> tuple[int, ...]:
    return tuple(generator(seed, Purpose.PROGRAM).integers(2**31, size=4).tolist())
