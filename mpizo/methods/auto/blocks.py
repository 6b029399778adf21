"""The variables in blocks, each with a full Hessian. Up to 1,024 variables make one block.

Auto's arrays are indexed by agent, then by block, and then by the block's k variables.
"""

import numpy as np

from mpizo.basics.arrays import Floats
from mpizo.domains.space import Space
from mpizo.methods.auto import constants as c


def block_shape(d: int) -> tuple[int, int]:
    """Return the number of blocks and their size."""
    count = -(-d // max(1, c.MATRIX_ENTRIES // d))
    return count, -(-d // count)


class Blocks:
    """A `Space` in that shape. Spare places hold variables that the objective never sees."""

    def __init__(self, space: Space) -> None:
        self.space, self.shape = space, block_shape(space.dim)
        count, k = self.shape
        self._spare = count * k - space.dim
        self._used = np.ones(self.shape, bool)
        self._used[: self._spare, -1] = False
        self.start, self.integer = (
            self.split(space.start),
            self.split(space.integer.astype(float)) > 0,
        )
        self.coarse = self.split((space.integer | space.rounded).astype(float)) > 0
        self.lower, self.floor = self.split(space.lower, -1), self.split(space.floor, -1)
        self.upper, self.ceiling = self.split(space.upper, 1), self.split(space.ceiling, 1)

    def split(self, x: Floats, spare: Floats | float = 0) -> Floats:
        if not self._spare:
            return x.reshape(*x.shape[:-1], *self.shape)
        blocks = np.full((*x.shape[:-1], *self.shape), spare, dtype=np.float64)
        blocks[..., self._used] = x
        return blocks

    def join(self, blocks: Floats) -> Floats:
        return blocks[..., self._used] if self._spare else blocks.reshape(*blocks.shape[:-2], -1)

    def least_widths(self, blocks: Floats) -> Floats:
        """Return those that rounding calls for. An integer's is random, and needs less."""
        steps = self.split(self.space.resolution(self.join(blocks)))
        return steps * np.where(self.integer, 1, c.DIGITS)

    def project(self, blocks: Floats) -> Floats:
        return self.split(self.space.project(self.join(blocks)), blocks)
