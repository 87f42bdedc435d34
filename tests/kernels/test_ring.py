import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamclean.kernels.ring import RingBuffer


@given(capacity=st.integers(1, 20), sizes=st.lists(st.integers(0, 45), max_size=12), data=st.data())
def test_it_holds_the_end_of_whatever_was_appended(capacity, sizes, data):
    ring, stream = RingBuffer(capacity, 2), np.arange(2.0 * sum(sizes)).reshape(-1, 2)
    for size in sizes:
        ring.append(stream[ring.stop : ring.stop + size])
        start = data.draw(st.integers(ring.start, ring.stop))
        stop = data.draw(st.integers(start, ring.stop))
        np.testing.assert_array_equal(ring.read(start, stop), stream[start:stop])
        np.testing.assert_array_equal(ring.read(start, stop, slice(1, 2)), stream[start:stop, 1:])
    np.testing.assert_array_equal(ring.latest(1000), stream[-capacity:])


@pytest.mark.parametrize(("start", "stop"), [(1, 4), (4, 7), (5, 4)])
def test_frames_that_are_not_held_are_refused(start, stop):
    ring = RingBuffer(4, 1)
    ring.append(np.zeros((6, 1)))
    with pytest.raises(IndexError, match="2:6 are held"):
        ring.read(start, stop)
