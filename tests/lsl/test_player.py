"""`Player`, alone and in front of `LiveCleaner`."""

from xml.etree.ElementTree import fromstring, tostring

import mne
import numpy as np
import pylsl
import pytest
from mne_lsl.lsl import StreamInlet, resolve_streams

from streamclean import InputError, LiveCleaner, Player, clean_raw, read_recording, simulate
from streamclean.channels.header import parse_header
from streamclean.channels.layout import interpret
from streamclean.files.reading import open_recording
from tests.support.lsl import PATIENCE, Client, EventClient, participant, until

DEVICE_RECORDINGS = [
    "xdf/ant_eego_129ch.xdf",
    "xdf/gtec_usbamp.xdf",
    "xdf/muse_MuseLSL2.xdf",
    "xdf/openbci_gui_ekg_markers.xdf",
    "xdf/unicorn_lsl_17ch.xdf",
    "xdf/unicorn_recorder.xdf",
    "xdf/wearablesensing_dsi7.xdf",
    "text/muselsl.csv",
    "text/openbci_blinks_jaw.txt",
]


def ramp(n_times=1000):
    info = mne.create_info(["Cz", "Pz"], 100.0, "eeg")
    data = np.arange(2.0 * n_times).reshape(2, -1) * 1e-7
    return mne.io.RawArray(data, info, first_samp=1234)


def replayed_and_cleaned(path, name):
    """What a client of `replay` and `run` gets."""
    with Player(path, name, speed=300, wait_for_client=True) as player:
        source = until(lambda: pylsl.resolve_byprop("name", name, timeout=0.1))[0]
        pinned = {"type": source.type(), "source_id": source.source_id()}
        with LiveCleaner(name, wait_for_client=True, **pinned) as live:
            until(lambda: live.output_name or live.wait(0))
            got, _ = Client(f"{name}-clean").receive(player.n_times)
    assert live.status().lost_samples == 0
    return got


def test_every_sample_and_marker_arrives_and_none_early(stream_name, tmp_path):
    raw = ramp().set_annotations(mne.Annotations([0, 2.5, 9.99], 0, ["first", "µ", "last"]))
    raw.save(path := tmp_path / f"{stream_name}_raw.fif", fmt="double")
    with Player(path, speed=20, chunk=7) as player:
        assert (player.name, player.n_sent) == (path.stem, 0)
        markers, client = Client(f"{player.name}-markers"), Client(player.name)
        got, stamps = client.receive(1000)
        assert pylsl.local_clock() >= stamps[0] + 9.99 / 20
        texts, marker_stamps = markers.receive(3)
        assert player.wait(PATIENCE)
    np.testing.assert_array_equal(got.T, raw.get_data())
    np.testing.assert_allclose(stamps - stamps[0], raw.times, atol=1e-8)
    assert [text.decode() for text in texts[:, 0]] == ["first", "µ", "last"]
    np.testing.assert_allclose(marker_stamps, stamps[[0, 250, 999]], atol=1e-5, rtol=0)


@pytest.mark.parametrize("chunk", [10, 7, 130])
def test_a_loop_has_no_seam(stream_name, chunk):
    raw = ramp(100).set_annotations(mne.Annotations([0.5], 0, ["again"]))
    with Player(raw, stream_name, speed=50, loop=True, chunk=chunk):
        markers = Client(f"{stream_name}-markers")
        got, stamps = Client(stream_name).receive(400)
        marker_stamps = markers.receive(3)[1]
    np.testing.assert_array_equal(got.T, np.tile(raw.get_data(), 4))
    np.testing.assert_allclose(np.diff(stamps), 0.01, atol=1e-8)
    np.testing.assert_allclose(marker_stamps, stamps[[50, 150, 250]], atol=1e-6, rtol=0)


def test_without_waiting_it_plays_to_nobody(stream_name):
    with Player(ramp(), stream_name, speed=1000, wait_for_client=False) as player:
        assert player.wait(PATIENCE)
    assert player.n_sent == 1000


@pytest.mark.parametrize(
    "choice", [{"speed": 0}, {"speed": float("nan")}, {"chunk": 0}, {"sfreq": 5}, {"name": ""}]
)
def test_bad_choices_are_refused(choice):
    with pytest.raises(InputError, match=next(iter(choice))):
        Player(ramp(), **choice)


def test_the_header_carries_the_geometry_for_us_and_for_mne_lsl(stream_name):
    raw = simulate("meg", 1, 200.0)
    raw.info["bads"], raw.info["line_freq"] = ["MEG 0113"], 60.0
    raw.add_proj(mne.compute_proj_evoked(mne.EvokedArray(raw.get_data(), raw.info), 1, 1))
    with Player(raw, stream_name):
        (found,) = until(lambda: resolve_streams(0.5, name=stream_name))
        inlet = StreamInlet(found, recover=False)
        inlet.open_stream(PATIENCE)
        theirs = inlet.get_sinfo(PATIENCE).get_channel_info()
        ours = interpret(parse_header(Client(stream_name).info.as_xml())).info
    for info in (ours, theirs):
        assert info.get_channel_types() == raw.get_channel_types()
        for key in ("ch_name", "coil_type", "loc"):
            np.testing.assert_equal(*([ch[key] for ch in i["chs"]] for i in (info, raw.info)))
        np.testing.assert_equal(
            *([p["data"]["data"] for p in i["projs"]] for i in (info, raw.info))
        )
        np.testing.assert_allclose(*([d["r"] for d in i["dig"]] for i in (info, raw.info)), 1e-6)
    assert (ours["bads"], ours["line_freq"]) == (["MEG 0113"], 60)
    np.testing.assert_array_equal(ours["dev_head_t"]["trans"], raw.info["dev_head_t"]["trans"])


@pytest.mark.parametrize("kind", ["eeg", "meg"])
def test_replay_and_run_equal_clean_bit_for_bit(stream_name, tmp_path, kind):
    raw = participant().copy() if kind == "eeg" else simulate("meg", 16, 200.0, seed=1)
    raw.info["bads"] = [raw.ch_names[7]]
    raw.set_annotations(None).save(path := tmp_path / "rest_raw.fif")
    got = replayed_and_cleaned(path, stream_name)
    np.testing.assert_array_equal(got.T, clean_raw(read_recording(path)).get_data())
    assert not np.array_equal(got.T, read_recording(path).get_data())


@pytest.mark.parametrize("file", DEVICE_RECORDINGS)
def test_device_recordings_go_through_replay_and_run(recordings, stream_name, file):
    recording = open_recording(recordings / file)
    got = replayed_and_cleaned(recordings / file, stream_name)
    expected = clean_raw(recording.raw).get_data().T / recording.layout.scales
    np.testing.assert_allclose(got, expected, rtol=2e-7 if got.dtype == np.float32 else 1e-14)


def test_an_xdf_file_is_played_with_its_recorded_header(recordings, stream_name):
    path = recordings / "xdf" / "gtec_usbamp.xdf"
    recorded = open_recording(path).recorded
    with Player(path, stream_name, speed=10):
        client = Client(stream_name)
        got, _ = client.receive(100)
    header = parse_header(client.info.as_xml())
    for key in ("type", "sfreq", "format", "channels"):
        assert getattr(header, key) == getattr(recorded.header, key)
    assert (
        tostring(header.desc).split()
        == tostring(fromstring(recorded.header.xml).find("desc")).split()
    )
    np.testing.assert_array_equal(got, recorded.samples[:100])


def test_the_noisy_sensor_of_a_real_meg_recording_is_flagged(recordings, stream_name, tmp_path):
    raw = mne.io.read_raw(recordings / "meg" / "sample_audvis_2s_raw.fif")
    raw.info["bads"] = []
    raw.save(path := tmp_path / "unmarked_raw.fif")
    with (
        Player(path, stream_name, speed=5, loop=True),
        LiveCleaner(stream_name, wait_for_client=True) as live,
    ):
        events, _ = EventClient(stream_name), Client(f"{stream_name}-clean")
        until(lambda: "MEG 2443" in [event["channel"] for event in events.of("bad_channel")])
    assert [name for name in live.cleaner.bads if name.startswith("MEG")] == ["MEG 2443"]
