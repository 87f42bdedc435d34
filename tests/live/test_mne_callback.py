import time

import numpy as np
import pytest
from mne_lsl.stream import StreamLSL

from streamclean import Cleaner, InputError, Player, Settings, StreamCallback, simulate


@pytest.fixture(scope="module")
def raw():
    return simulate("eeg", 30, 200, blink_rate=30)


def test_a_stream_s_buffer_holds_what_the_cleaner_gives(raw, stream_name):
    received = []

    def keep_input(data, timestamps, info):
        received.append(data.copy())
        return data, timestamps

    settings = Settings(lowpass=40)
    player = Player(raw, stream_name, speed=30, loop=True)
    stream = StreamLSL(600, name=stream_name).connect(acquisition_delay=None, timeout=30)
    with StreamCallback(stream.info, settings) as cleaning, player:
        stream.add_callback(keep_input).add_callback(cleaning)
        while stream.n_new_samples < raw.n_times:  # bounded by the suite's time limit
            time.sleep(0.01)
            stream.acquire()
        source = np.concatenate(received).T
        buffer = stream.get_data()[0][:, -source.shape[1] :]
        events, status, profile = cleaning.take_events(), cleaning.status(), cleaning.profile()
        with Cleaner(stream.info, settings) as cleaner:
            expected = cleaner.process(source)
        stream.disconnect()
    assert np.array_equal(buffer, expected.data)
    assert events == expected.events
    assert cleaning.take_events() == []
    assert status.n_blinks > 5
    with StreamCallback(raw.info, profile=profile) as next_time:
        next_time(raw.get_data(stop=100).T, np.zeros(100), raw.info)
        assert next_time.status().ranks["eeg"] > 0


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-3), (np.int16, 0.5)])
def test_microvolts_stay_microvolts_of_the_same_type(raw, dtype, error):
    info = raw.info.copy()
    for ch in info["chs"]:
        ch["unit_mul"] = -6
    source = (raw.get_data().T * 1e6).astype(dtype)
    with StreamCallback(info) as cleaning, Cleaner(raw.info) as cleaner:
        data, _ = cleaning(source.copy(), raw.times, info)
        expected = cleaner.process(source.T.astype(float) * 1e-6).data.T * 1e6
    assert data.dtype == dtype
    assert np.abs(data - expected).max() <= error + 1e-9
    assert np.abs(data - source).max() > 50
    assert np.array_equal(data[:, -2:], source[:, -2:])  # the leads


def test_misuse_is_explained(raw):
    with pytest.raises(InputError, match="expected the stream's `info`"):
        StreamCallback(raw)
    with StreamCallback(raw.info) as cleaning, pytest.raises(InputError, match="pick or add"):
        cleaning(np.zeros((5, 3)), np.zeros(5), raw.info)
    with pytest.raises(InputError, match="disconnect the stream first"):
        cleaning(np.zeros((5, 34)), np.zeros(5), raw.info)
