"""`clean` and `replay` on what `Recorder` wrote."""

import json
from dataclasses import replace
from functools import partial

import mne
import numpy as np
import pytest
from click.testing import CliRunner

from streamclean import Cleaner, Player, Settings, clean_files, clean_raw, simulate
from streamclean.channels.header import Channel, make_header
from streamclean.channels.layout import Layout, Overrides, interpret
from streamclean.cli.main import main
from streamclean.online.handover import shifted
from streamclean.recording import session_log
from streamclean.recording.recorded_run import open_run
from streamclean.recording.recorder import Recorder
from tests.support.lsl import Amplifier, Client, cleaning

SFREQ, SITES = 250, ["Fp1", "Fp2", "Fz", "C3", "C4", "Pz", "O1", "O2"]
SETTINGS = Settings(highpass=1, memory=30)


@pytest.fixture(scope="module")
def raw():
    return simulate(duration=20, sfreq=SFREQ, blink_rate=30)


@pytest.fixture(scope="module")
def profile(raw):
    with Cleaner(raw.copy().pick(SITES).info) as cleaner:
        cleaner.process(raw.get_data(SITES))
        return cleaner.profile()


class Run:
    """What a live run does with a `Recorder`, on a headset that names no channel."""

    def __init__(self, path, raw):
        self.recorder = Recorder(path, lambda: 100.0)
        self.frames = (raw.get_data(SITES).T * 1e6).astype(np.float32)
        self.connect()

    def connect(self, n_channels=8):
        header = make_header("amp", "EEG", SFREQ, "float32", [Channel(unit="uV")] * n_channels)
        overrides = Overrides(labels=SITES[:n_channels])
        self.source = self.recorder.add_source(header.xml, overrides)
        self.layout, self.published, self.now = interpret(header, overrides), [], 0

    def start(self, profile=None, first=0, scale=1.0, outside_ecg=None):
        self.first, self.used = first, replace(self.layout, scales=scale * self.layout.scales)
        self.cleaner = Cleaner(self.layout.info, SETTINGS, profile, outside_ecg)
        self._process(first, self.now)
        self.recorder.start_cleaner(self.cleaner, self.used, profile, first, self.now)

    def feed(self, stop):
        frames = self.frames[self.now : stop, : len(self.used.scales)]
        self.source.write(frames, 100 + np.arange(self.now, stop) / SFREQ)
        output, self.now = self._process(self.now, stop), stop
        self.published.append(output.data / self.used.scales[:, None] * 1e-6)
        self.recorder.note(shifted(output.events, self.first))

    def close(self):
        self.cleaner.close()
        self.recorder.close()
        return np.hstack(self.published)

    def _process(self, start, stop):
        scales = self.used.scales
        return self.cleaner.process((self.frames[start:stop, : len(scales)] * scales).T)


@pytest.fixture(scope="module")
def session(tmp_path_factory, raw, profile):
    run = Run(path := tmp_path_factory.mktemp("run") / "p01.xdf", raw)
    run.start(profile, outside_ecg="strap")
    run.feed(1003)
    run.cleaner.mark_bad("C3")
    run.cleaner.add_heartbeats([700, 900, 1100])
    run.recorder.mark("eyes <closed>", 106.0)
    run.feed(2001)
    run.cleaner.reset()
    run.feed(5000)
    return path, run.close()


@pytest.fixture
def clean(tmp_path):
    def run(source, *flags):
        words = ["clean", source, "-o", tmp_path / "out_raw.fif", "--overwrite", *flags]
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        if result.exit_code:
            return None, result.output
        return mne.io.read_raw(tmp_path / "out_raw.fif", preload=True), result.output

    return run


def details(cleaned):
    return json.loads(cleaned.info["description"].splitlines()[-2])["streamclean"]


def test_clean_gives_what_was_published_and_says_how(session, clean):
    cleaned, _ = clean(session[0])
    np.testing.assert_allclose(cleaned.get_data(), session[1], rtol=1e-14)
    assert (cleaned.ch_names, cleaned.info["bads"]) == (SITES, ["C3"])
    assert [command["command"] for command in details(cleaned)["commands"]] == ["mark_bad", "reset"]
    assert list(cleaned.annotations.description).count("heartbeat") == 3
    assert cleaned.annotations.onset[cleaned.annotations.description == "eyes <closed>"] == [6]
    history = cleaned.info["description"].splitlines()[-1]
    assert f"the profile {details(cleaned)['profile']['sha256']}" in history
    assert "default" not in history


def test_a_flag_replaces_only_its_own_choice(session, clean):
    labels = [name.replace("C3", "T7") for name in SITES]
    cleaned, _ = clean(session[0], "--memory", 120, "--labels", ",".join(labels))
    settings = details(cleaned)["settings"]
    assert (settings["highpass"], settings["memory"]) == (1, 120)
    assert (cleaned.ch_names, cleaned.info["bads"]) == (labels, ["T7"])


def test_fresh_takes_nothing_from_the_run(session, clean):
    cleaned, _ = clean(session[0], "--fresh")
    assert cleaned.info["description"].endswith("with the default settings")
    assert cleaned.ch_names != SITES


def test_a_revised_unit_is_replayed_from_where_it_took_over(raw, tmp_path):
    run = Run(tmp_path / "a.xdf", raw)
    run.start(scale=1e-3)
    run.feed(1500)
    run.cleaner.close()
    run.start(first=250)
    run.cleaner.mark_bad("O1")
    run.feed(5000)
    published = run.close()
    (result,) = clean_files(tmp_path / "a.xdf", tmp_path / "a_raw.fif", report=True, bands="alpha")
    assert (result.error, result.bads, result.counts["command"]) == (None, ["O1"], 1)
    np.testing.assert_allclose(mne.io.read_raw(result.output).get_data(), published, rtol=1e-12)
    assert len(result.table.read_text().splitlines()) == 1 + 200


def test_of_a_source_that_changed_the_longest_part_is_taken(raw, tmp_path, clean):
    run = Run(tmp_path / "a.xdf", raw)
    for n_channels, stop in [(8, 300), (4, 600)]:
        run.start()
        run.feed(stop)
        run.cleaner.close()
        if n_channels == 8:
            run.connect(4)
    run.close()
    cleaned, said = clean(tmp_path / "a.xdf")
    assert (cleaned.ch_names, cleaned.n_times) == (SITES[:4], 600)
    assert "the rest is in --stream 2" in said
    assert clean(tmp_path / "a.xdf", "--stream", 2)[0].ch_names == SITES


def test_a_later_format_is_refused_with_a_way_out(raw, tmp_path, clean, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(session_log, "_FORMAT", 2)
        run = Run(tmp_path / "a.xdf", raw)
    run.start()
    run.feed(500)
    run.close()
    assert "Upgrade streamclean, or `clean` it with --fresh" in clean(tmp_path / "a.xdf")[1]
    assert clean(tmp_path / "a.xdf", "--fresh")[0].n_times == 500


def test_a_run_with_no_samples_leaves_no_file(raw, tmp_path):
    assert "not kept" in Run(tmp_path / "a.xdf", raw).recorder.close()[0]
    assert not list(tmp_path.iterdir())


def test_replay_plays_the_source_with_its_markers(session, stream_name):
    with Player(session[0], stream_name, speed=100):
        markers, client = Client(f"{stream_name}-markers"), Client(stream_name)
        _, stamps = client.receive(5000)
        texts, (stamp,) = markers.receive(1)
    assert texts[0, 0].decode() == "eyes <closed>"
    assert stamp == pytest.approx(stamps[1500], abs=1e-3)


def test_heartbeats_come_from_a_strap_in_the_same_file(raw, tmp_path, clean):
    run = Run(tmp_path / "a.xdf", raw)
    strap = run.recorder.add_stream(make_header("H10", "ECG", 130, "float32", [Channel()]).xml)
    times = np.arange(0, 20, 1 / 128.6)  # It is slower than it says, and stamps whole packets.
    ecg = np.interp(times, raw.times, 1e6 * raw.get_data("ECG")[0])[:2555, None]
    strap.offset = 5000.0
    strap.write(ecg, 100 - strap.offset + np.repeat(times[72:2555:73], 73))
    run.start()
    run.feed(5000)
    run.close()
    notes = clean(tmp_path / "a.xdf", "--ecg-stream", "H10")[0].annotations
    found = notes.onset[notes.description == "heartbeat"]
    own = clean_raw(raw).annotations
    errors = np.abs(found[:, None] - own.onset[own.description == "heartbeat"]).min(axis=1)
    assert len(found) > 15
    assert np.median(errors) < 0.015
    assert "give its lead to --ecg" in clean(tmp_path / "a.xdf", "--ecg-stream", "amp")[1]


def test_a_real_run_is_cleaned_again_to_the_same_bits(raw, profile, stream_name, tmp_path):
    """Over sockets, from a source that starts with zeros and calls its volts microvolts."""
    frames = raw.get_data(SITES).T.astype(np.float32)
    frames[:300] = 0
    amplifier, path = Amplifier(stream_name, SITES), tmp_path / "p01.xdf"
    with cleaning(amplifier, SETTINGS, profile, record=path) as run:
        received = []
        commands = [partial(run.live.mark_bad, "C3"), run.live.freeze, run.live.reset]
        for part, command in zip(
            np.split(frames, [403, 2111, 3500]), [*commands, None], strict=True
        ):
            amplifier.send(part, chunk=17)
            received.append(run.clean.receive(len(part))[0])
            if command:
                command()
    assert len(open_run(path, Overrides())[1].legs) > 1  # The unit was revised.
    (result,) = clean_files(path, tmp_path / "p01_raw.fif")
    again = mne.io.read_raw(result.output).get_data().T.astype(np.float32)
    np.testing.assert_array_equal(again, np.vstack(received))
    assert (result.counts["command"], result.bads) == (3, ["C3"])


def test_the_log_keeps_an_arrays_geometry_exactly():
    info = simulate("meg", 1).info
    layout = Layout(info, np.ones(info["nchan"]), (), ())
    with Cleaner(mne.create_info(1, 250.0)) as cleaner:
        entries = [
            session_log.source_entry(2, Overrides()),
            session_log.cleaner_entry(cleaner, layout, None, 0, 0, []),
        ]
    (part,) = session_log.read_log([(0.0, json.dumps(entry)) for entry in entries], "a.xdf")
    again = part.legs[0].info
    np.testing.assert_array_equal(*([ch["loc"] for ch in i["chs"]] for i in (info, again)))
    np.testing.assert_array_equal(again["dev_head_t"]["trans"], info["dev_head_t"]["trans"])
    assert (again["dig"], again.get_channel_types()) == (info["dig"], info.get_channel_types())
