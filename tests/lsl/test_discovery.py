"""Which stream is taken, among real ones."""

import pytest

from streamclean import InputError, LiveCleaner
from streamclean.lsl.discovery import OWN_PREFIX, Wanted, choose_source, list_streams
from tests.support.lsl import PATIENCE, Amplifier, until


def streams_of(*amplifiers):
    """Only these, since other tests' streams may be up."""
    names = {amplifier.name for amplifier in amplifiers}

    def all_of_them():
        streams = [stream for stream in list_streams(0.05) if stream.name in names]
        return streams if len(streams) == len(amplifiers) else None

    return until(all_of_them)


def test_with_no_name_the_only_brain_signal_is_taken(stream_name):
    others = [
        Amplifier(f"{stream_name}-keys", 1, 0.0, "Markers", "string"),
        Amplifier(f"{stream_name}-gaze", 2, 60.0, "Gaze"),
        Amplifier(f"{stream_name}-belt", 1, 130.0, "ECG"),
        Amplifier(f"{stream_name}-clean", 8, source_id=f"{OWN_PREFIX}1"),
    ]
    assert choose_source(streams_of(*others), Wanted()) is None
    for kind in ("EEG", "Data", "mag", ""):
        amplifier = Amplifier(stream_name, 8, type=kind)
        assert choose_source(streams_of(amplifier, *others), Wanted()).name == stream_name
        amplifier.close()
    assert choose_source(streams_of(*others), Wanted(f"{stream_name}-belt")).type == "ECG"


def test_two_amplifiers_are_listed_for_the_user_to_choose(stream_name):
    first, second = Amplifier(f"{stream_name}-a", 8), Amplifier(f"{stream_name}-b", 17, type="Data")
    with pytest.raises(InputError, match=r"-a' \(type 'EEG', 8 .*-b' \(type 'Data', 17 .*its name"):
        choose_source(streams_of(first, second), Wanted())


def test_namesakes_are_told_apart_by_type_id_or_host(stream_name):
    amplifiers = [Amplifier(stream_name, 8, source_id=name) for name in ("left", "right")]
    streams = streams_of(*amplifiers, motion := Amplifier(stream_name, 3, type="ACC"))
    assert choose_source(streams, Wanted(stream_name, source_id="right")).source_id == "right"
    assert choose_source(streams, Wanted(stream_name, type="acc")).type == motion.type
    assert choose_source(streams, Wanted(stream_name, "ACC", host=streams[0].host.upper()))
    assert choose_source(streams, Wanted(stream_name, host="elsewhere")) is None
    with (
        LiveCleaner(stream_name) as live,
        pytest.raises(InputError, match=r"2 streams fit.*'left'.*'right'.*with --source-id\."),
    ):
        live.wait(PATIENCE)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"type": "Markers", "format": "string", "sfreq": 0.0}, "carries markers"),
        ({"type": "Markers", "format": "int32", "sfreq": 0.0}, "carries markers"),
        ({"source_id": f"{OWN_PREFIX}1"}, "own output"),
    ],
)
def test_markers_and_our_own_output_are_refused(stream_name, header, message):
    streams = streams_of(Amplifier(stream_name, 1, **header))
    with pytest.raises(InputError, match=message):
        choose_source(streams, Wanted(stream_name))
