"""Random orthonormal frames.

Most are Hartley matrices with their columns shuffled and signed. No entry of one is above
sqrt(2 / d), so its rows make the most of a box, and reach least far along any one variable, which
is what the cubic bias grows with.
"""

import functools
import math

import numpy as np

from mpizo.basics.arrays import Floats, Ints


@functools.lru_cache(maxsize=4)
def _waves(d: int) -> Floats:
    angles = 2 * np.pi * np.arange(d) / d
    return np.asarray((np.cos(angles) + np.sin(angles)) / math.sqrt(d))


def hartley_rows(rows: Ints, order: Ints) -> Floats:
    """Return some rows of the Hartley matrix, with its columns in this order."""
    return np.asarray(_waves(len(order)).take(rows[..., None] * order % len(order)))


@functools.lru_cache(maxsize=4)
def hartley(d: int) -> Floats:
    return hartley_rows(np.arange(d), np.arange(d))


def transform(values: Floats) -> Floats:
    """Multiply by the Hartley matrix, which is its own inverse."""
    spectrum = np.fft.fft(values, norm="ortho")
    return np.asarray(spectrum.real - spectrum.imag)


def shuffles(rng: "np.random.Generator", count: int, d: int) -> tuple[Ints, Floats]:
    """Return an order and signs of the columns, for each of `count` frames."""
    draws = rng.random((count, 2, d))
    return np.argsort(draws[:, 0], axis=1), np.where(draws[:, 1] < 0.5, -1.0, 1.0)


def random_frames(rng: "np.random.Generator", count: int, d: int) -> Floats:
    """Return `count` orthogonal matrices."""
    if d < 6:  # Shuffles of so small a Hartley matrix are too few to reveal a Hessian.
        q, r = np.linalg.qr(rng.standard_normal((count, d, d)))
        return np.asarray(q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None])
    order, signs = shuffles(rng, count, d)
    return np.asarray(hartley(d)[order].transpose(0, 2, 1) * signs[:, None])
