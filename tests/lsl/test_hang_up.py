import sys

import numpy as np
import pytest
from pylsl.util import LostError

from streamclean.lsl.hang_up import hang_up
from tests.support.lsl import PATIENCE, Amplifier, Client, until


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not list a process's sockets")
def test_only_this_outlets_clients_are_disconnected(stream_name):
    ours, other = (Amplifier(f"{stream_name}-{k}", 2) for k in "ab")
    leaving, staying = Client(ours.name), Client(other.name)
    until(ours.outlet.have_consumers)
    hang_up(ours.outlet)
    with pytest.raises(LostError):
        leaving.inlet.pull_sample(PATIENCE)
    other.send(np.ones((3, 2), np.float32))
    assert staying.receive(3)[0].sum() == 6
