"""How Auto treats a model that it has reason to doubt."""

import numpy as np
import pytest

from mpizo.methods.auto.curvature import FullCurvature
from mpizo.methods.auto.gauges import Gauges
from mpizo.methods.auto.ladder import Ladder
from mpizo.methods.auto.ledger import Entry, Ledger
from mpizo.methods.auto.metric import Metric
from mpizo.methods.auto.probing import Room

ONES = np.ones(2)


@pytest.mark.parametrize(("distance", "trusting", "doubting"), [(0.5, -4, 0), (13, 3, 3)])
def test_doubt_keeps_the_radius_from_shrinking_but_never_widens_it(distance, trusting, doubting):
    room = Room(1e6 * ONES, 1e6 * ONES, ONES)
    ladder = Ladder(room, Metric.diagonal(ONES), Gauges(4), lead=0, ceiling=100)
    assert ladder.for_travel(distance, doubt=0.1) == trusting
    assert ladder.for_travel(distance, doubt=4) == doubting


def test_an_old_gradient_brought_by_the_wrong_stiffness_owns_up_to_its_error():
    # f = 10 |x|^2 / 2 was measured a radius from its minimiser. Wider probes now feel a tenth.
    centre, curvature, gauges, ledger = ONES / np.sqrt(2), FullCurvature(ONES), Gauges(4), Ledger(2)
    gauges.noise = 0.01
    ledger.add(
        Entry(
            rung=0,
            time=1,
            count=4,
            bend=10,
            bend_variance=1e-4,
            scatter=1e-4,
            freedom=6,
            centre=centre,
            gradient=10 * centre,
            unit=ONES / 2,
            moments=np.eye(2) / 2,
        )
    )
    rungs = ledger.pool(0 * ONES, curvature.metric, curvature, gauges, doubt=0.03)
    assert (np.abs(rungs.gradients) < 2 * np.sqrt(rungs.variances)).all()
