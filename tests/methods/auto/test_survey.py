"""The first steps along the axes, fed with the exact differences of known functions."""

from types import SimpleNamespace

import numpy as np
import pytest

from mpizo.methods.auto.survey import BEND, read_survey

OPEN = np.full(1, np.inf)


def survey(f, width, narrow=0.0, limits=OPEN, centre_noise=0.0):
    """Read one step at 0, where the noise is thought to be 1."""
    widths = np.full(1, width)
    readings = SimpleNamespace(
        probing=SimpleNamespace(steps=widths),
        slopes=(f(widths) - f(-widths))[None] / 2,
        bends=(f(widths) + f(-widths) - 2 * (f(0.0) + centre_noise))[None],
        lost=np.zeros(1),
        centre_lost=0.0,
    )
    return read_survey(readings, widths, np.full(1, narrow), limits, OPEN, 1.0)


def test_a_faint_parabola_is_widened_to_the_standard_bend():
    seen = survey(lambda x: 4 * x**2, 1.0)
    assert 8 * seen.widths[0] ** 2 == pytest.approx(BEND)


def test_an_unlucky_centre_does_not_end_the_search_for_a_scale():
    assert not survey(lambda x: 0 * x, 1.0, centre_noise=-4).settled


def test_a_steep_wall_is_approached_from_the_width_that_showed_nothing():
    def f(x):
        return np.exp(x - 6)

    first = survey(f, 2.0)
    assert first.inert[0]
    second = survey(f, first.widths[0], first.narrow[0], first.limits)
    assert first.widths[0] > 30
    assert not second.settled
    # The bend is BEND at a width of 6 + log(BEND), near 9.
    assert 4 < min(second.widths[0], second.limits[0]) < 14
