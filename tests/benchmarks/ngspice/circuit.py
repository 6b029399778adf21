"""The filter of docs/examples/filter by circuit theory, which judges answers without ngspice."""

import csv
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[3] / "docs/examples/filter"
SOURCE_OHMS, TOLERANCE = 50, 0.01
# ngspice stretches its 30 points a decade so that the last one is the end of the sweep.
HERTZ = np.geomspace(1e5, 3e6, 45)
WANTED = 20 * np.log10(0.8) - 10 * np.log10(1 + (HERTZ / 1e6) ** 10)


def corner_costs(parts, corner):
    """The cost for each row of C1, L2, C3, L4, C5, found by walking back from 1 V at the load."""
    s, volts = 2j * np.pi * HERTZ, 1.0
    amperes = volts / float(corner["load_ohms"])
    for k in (4, 3, 2, 1, 0):
        if k % 2:
            coil = s * parts[:, k, None] * float(corner["l_factor"])
            volts = volts + amperes * (coil + float(corner["winding_ohms"]))
        else:
            amperes = amperes + volts * s * parts[:, k, None] * float(corner["c_factor"])
    response = -20 * np.log10(np.abs(volts + amperes * SOURCE_OHMS))
    return ((response - WANTED) ** 2).mean(axis=1)


def corners():
    with (EXAMPLE / "corners.csv").open() as file:
        return list(csv.DictReader(file))


def mean_cost(x, pairs=500):
    """The cost over the corners and the parts' random errors, which come in opposite pairs."""
    errors = TOLERANCE * np.random.default_rng(0).normal(size=(pairs, 5))
    parts = np.asarray(x) * (1 + np.vstack([errors, -errors]))
    return float(np.mean([corner_costs(parts, corner) for corner in corners()]))
