"""The seeds that objectives are given."""

import functools

import numpy as np

from mpizo.basics.arrays import Ints
from mpizo.basics.streams import Purpose, generator
from mpizo.oracle.batch import Batch, Terms
from mpizo.oracle.recovery import MOST_EXTRA

MODES = ("common", "fresh")
_LARGEST_SEED = 2**31 - 1
_GOLDEN_STRIDE = 1_327_217_885


def first(terms: Terms, agents: range, batch: Batch, groups: Ints | None, calls: Ints) -> Ints:
    """Return the seeds of a batch's first tries. `calls` are what each agent's steps have made."""
    seeds = np.empty((len(agents), batch.length), np.int64)
    for i, agent in enumerate(agents):
        if terms.seeds == "common":
            counts = batch.number + (np.zeros(1, int) if groups is None else leaders(groups[i]))
        else:
            counts = (batch.number if batch.final else calls[i]) + np.arange(batch.length)
        seeds[i] = query_seeds(terms.seed, agent, counts)
    return seeds


def later(terms: Terms, agents: range, batch: Batch, i: int, k: int, attempt: int) -> int | None:
    """Return the seed of a further try of agent `i`'s query `k`, if the batch has seeds.

    A retry's value will be compared with those of its group, so it keeps a common seed. Any
    other try gets a new one, counted backwards from where the agent's first tries begin.
    """
    if batch.seeds is None:
        return None
    if terms.seeds == "common" and attempt <= terms.retries:
        return int(batch.seeds[i, k])
    count = (batch.number + k) * (terms.retries + MOST_EXTRA) + attempt
    return query_seed(terms.seed, agents[i], -count)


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
