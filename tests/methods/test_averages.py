import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.methods.averages import TailAverage


@settings(max_examples=40)
@given(planned=st.integers(2, 1500), count=st.integers(2, 1500))
def test_a_tail_is_the_last_half_as_planned_and_near_it_otherwise(planned, count):
    # With x(t) = t, the mean tells where the tail began.
    average = TailAverage(np.ones((1, 1)), planned)
    for t in range(2, max(planned, count) + 1):
        average.add(t, np.full((1, 1), float(t)))
        left_out = 2 * average.value(t).item() - t - 1
        if t == planned:
            assert left_out == t // 2
        assert abs(left_out - t / 2) <= 0.09 * t + 0.5
        assert len(average.counts) <= 8
