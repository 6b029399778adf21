"""Find the simulators' best points, and store them in known.json. It needs SciPy 1.14 or later.

python -m tests.benchmarks.simulators.search [NAME ...]
"""

import json
import sys

import numpy as np
from scipy.optimize import minimize

from .case import KNOWN, SEARCH_STREAM
from .simulator import Sample
from .suites import TUNING, UNSEEN

LARGE = 4  # the last sample, in units of the judge's, with which it shares no random numbers


def descend(case, x, blocks, first_radius, last_radius):
    """Minimise the mean of a common sample with COBYQA. The radii are shares of the box."""
    sample, width = Sample(case.simulator, SEARCH_STREAM, blocks), case.upper - case.lower
    found = minimize(
        lambda share: sample.costs(case.lower + width * share).mean(),
        (x - case.lower) / width,
        method="COBYQA",
        bounds=[(0, 1)] * case.d,
        options={"initial_tr_radius": first_radius, "final_tr_radius": last_radius},
    )
    return np.clip(case.lower + width * found.x, case.lower, case.upper)


def best_point(case):
    rough = descend(case, case.x0, 1, 0.15, 5e-3)
    return descend(case, rough, LARGE * case.simulator.blocks, 0.03, 2e-3)


def main(names):
    known = json.loads(KNOWN.read_text()) if KNOWN.exists() else {}
    for case in TUNING + UNSEEN:
        if case.name in names or not names:
            known[case.name] = [float(f"{v:.4g}") for v in best_point(case)]
            lines = [f'  "{name}": {json.dumps(x)}' for name, x in known.items()]
            KNOWN.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
