import socket

import mne
import numpy as np
import pytest
from pythonosc.osc_message import OscMessage

from streamclean import Cleaner, InputError
from streamclean.feedback.band_power import BandPower, Reading
from streamclean.feedback.osc import OscSender


def test_a_reading_arrives_with_usable_first_and_no_nan():
    with Cleaner(mne.create_info(["Fz", "C 3", "Pz"], 250, "eeg")) as cleaner:
        meter = BandPower(cleaner, "theta/beta")
    values = np.array([[2, np.nan, 4], [np.nan] * 3, [1, np.nan, 2]])
    with socket.socket(type=socket.SOCK_DGRAM) as game:
        game.bind(("127.0.0.1", 0))
        game.settimeout(30)
        sender = OscSender(f"127.0.0.1:{game.getsockname()[1]}")
        sender.send(meter, Reading(24, values[:2], True, values))
        sender.unusable()
        sender.close()
        messages = [OscMessage(game.recv(4096)) for _ in range(8)]
    assert [(message.address, message.params) for message in messages] == [
        ("/streamclean/usable", [1]),
        ("/streamclean/theta", [3]),
        ("/streamclean/each/theta", [2, 0, 4]),
        ("/streamclean/each/beta", [0, 0, 0]),
        ("/streamclean/theta/beta", [1.5]),
        ("/streamclean/each/theta/beta", [1, 0, 2]),
        ("/streamclean/channels", ["Fz", "C 3", "Pz"]),
        ("/streamclean/usable", [0]),
    ]


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:0", "127.0.0.1:70000", "a b:1"])
def test_bad_addresses_are_refused(address):
    with pytest.raises(InputError, match="expected HOST:PORT"):
        OscSender(address)
