"""What values with no noise show by their ties and their digits."""

import numpy as np

from mpizo.basics.arrays import Bools, Floats

_FEWEST = 3  # Ties, or different values, that are no chance.
_DECADES = 10.0 ** -np.arange(8)  # Below the values' spread. Finer rounding does no harm.
_WHOLE = 1e-4  # How near a multiple of the step each difference must be.


def censored(values: Floats, z: Floats) -> Bools:
    """Tell which values lie on a floor within a limit, as a flood's volume does on 0.

    They say only that the limit holds there. To fit them would put a wall wherever the run is.
    """
    least = values.min(axis=1, keepdims=True)
    ties, elsewhere = (values == least) & (least <= 0), np.unique(z, axis=0, return_index=True)[1]
    return np.asarray(ties & (ties[:, elsewhere].sum(axis=1, keepdims=True) >= _FEWEST))


def are_varied(values: Floats) -> Bools:
    """Tell which functions have enough different values beside their least to show a slope."""
    return np.asarray((np.diff(np.sort(values), axis=1) > 0).sum(axis=1) >= _FEWEST)


def rounding_steps(values: Floats) -> Floats:
    """Return the power of ten to which each function's values seem to be rounded, or 0."""
    away = values - values[:, :1]
    spread = np.abs(away).max(axis=1, keepdims=True)
    steps = 10.0 ** np.floor(np.log10(np.where(spread > 0, spread, 1))) * _DECADES
    multiples = away[:, None] / steps[..., None]
    whole = (np.abs(multiples - multiples.round()) < _WHOLE).all(axis=-1)
    return np.asarray((steps * whole).max(axis=1) * are_varied(values))
