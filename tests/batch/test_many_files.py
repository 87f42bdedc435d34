import os
import tracemalloc

import joblib
import mne
import numpy as np
import pytest

from streamclean import InputError, Settings, clean_files, clean_raw, read_recording, simulate
from streamclean.batch.many_files import plan_jobs

SETTINGS = Settings(highpass=1)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """Two recordings of one name, with a broken file between them."""
    folder = tmp_path_factory.mktemp("study")
    paths = [folder / "s1" / "rest_raw.fif", folder / "broken.edf", folder / "s2" / "rest_raw.fif"]
    for seed, path in enumerate(paths[::2]):
        path.parent.mkdir()
        simulate(duration=12, sfreq=250, seed=seed).save(path)
    paths[1].write_text("no recording")
    return paths


def assert_cleaned(results, sources, folder):
    assert [result.source for result in results] == sources
    assert (results[1].output, results[1].error.count("broken.edf")) == (None, 1)
    names = sorted(path.name for path in folder.iterdir())
    assert names == ["s1_rest_clean_raw.fif", "s2_rest_clean_raw.fif"]
    for result in results[::2]:
        written = mne.io.read_raw(result.output)
        expected = clean_raw(mne.io.read_raw(result.source), SETTINGS)
        np.testing.assert_array_equal(written.get_data(), expected.get_data())
        assert list(written.annotations.description) == list(expected.annotations.description)
        assert result.counts["heartbeat"] > 5


def test_one_bad_file_does_not_stop_the_others(sources, tmp_path):
    assert_cleaned(clean_files(sources, tmp_path / "out", SETTINGS), sources, tmp_path / "out")


# Dask leaves sockets to the garbage collector, and warns about its own timing on a busy machine.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:::distributed")
@pytest.mark.skipif("WINEPREFIX" in os.environ, reason="Dask's cluster hangs under Wine")
def test_on_a_dask_cluster(sources, tmp_path):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    # With no dashboard the scheduler still serves HTTP, by default on a fixed port.
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, scheduler_kwargs=scheduler, **loopback
        ) as c,
        Client(c) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            results = clean_files(sources, tmp_path, SETTINGS)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) >= len(sources)
    assert_cleaned(results, sources, tmp_path)


def test_memory_does_not_grow_with_the_recording(tmp_path):
    # Mostly channels that pass through: many bytes for little work.
    info = mne.create_info(200, 1000.0, ["eeg"] * 8 + ["misc"] * 192)
    second = 1e-5 * np.random.default_rng(0).standard_normal((200, 1000))
    peaks = []
    for seconds in (1, 10, 100):  # the first run only loads the kernels
        source = tmp_path / "a_raw.fif"
        raw = mne.io.RawArray(np.tile(second, seconds), info)
        raw.save(source, overwrite=True)
        tracemalloc.start()
        (result,) = clean_files(source, tmp_path / "b_raw.fif", overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert mne.io.read_raw(result.output).n_times == raw.n_times
    assert peaks[2] < 1.2 * peaks[1]


def test_nothing_is_overwritten_unasked(sources, tmp_path):
    (tmp_path / "a.eeg").write_text("old")
    (result,) = clean_files(sources[0], tmp_path / "a.vhdr")
    assert "--overwrite" in result.error
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    (result,) = clean_files(sources[0], tmp_path / "a.vhdr", overwrite=True)
    assert mne.io.read_raw(result.output).n_times == 3000


def test_the_keywords_reach_each_file(sources, tmp_path):
    labels = [f"E{number}" for number in range(mne.io.read_info(sources[0])["nchan"])]
    options = {"labels": labels, "sfreq": 500, "format": "edf", "two_pass": True}
    (result,) = clean_files(sources[:1], tmp_path, **options)
    written = mne.io.read_raw(tmp_path / "rest_clean.edf")
    assert (result.error, written.ch_names, written.info["sfreq"]) == (None, labels, 500)


def test_outputs_never_share_a_name(tmp_path):
    jobs = plan_jobs(["a.edf", "a.bdf", "A.edf", "a.edf", "b.fif.gz"], tmp_path, None, True)
    stems = ["a_edf_1", "a_bdf", "A_edf_3", "b"]
    if os.name == "nt":  # There A.edf is a.edf.
        stems = ["a_edf", "a_bdf", "b"]
    assert [job.output.name for job in jobs] == [f"{stem}_clean_raw.fif" for stem in stems]
    assert [job.report.name for job in jobs] == [f"{stem}_clean_raw.html" for stem in stems]


@pytest.mark.parametrize(
    ("files", "output", "options", "cause"),
    [
        ([], "o.fif", {}, "no recording"),
        (["a.edf", "b.edf"], "o.fif", {}, "name a folder"),
        (["a.edf"], "o.mat", {}, "must end in"),
        (["a.edf"], "o.fif", {"format": "edf"}, "does not fit"),
        (["a.edf"], "a.edf", {"overwrite": True}, "would replace a recording"),
        (["a.edf"], "o.fif", {"n_jobs": 0}, "n_jobs is 0"),
    ],
)
def test_refusals(tmp_path, files, output, options, cause):
    with pytest.raises(InputError, match=cause):
        clean_files([tmp_path / file for file in files], tmp_path / output, **options)
    assert not list(tmp_path.iterdir())


REAL = """
    eeg/S001R03.edf eeg/Subject00_1.edf eeg/eeglab_data.set eeg/labelled_blinks_raw.fif
    eeg/openbci_sleep.bdf eeg/test_CA_208_amp_disconnection.vhdr meg/141027_cropped_90Hz_raw.fif
    meg/ctf_comp_raw.fif meg/kit.sqd meg/sample_audvis_2s_raw.fif meg/test_move_anon_erm_raw.fif
    text/muselsl.csv text/openbci_blinks_jaw.txt xdf/ant_eego_129ch.xdf xdf/gtec_usbamp.xdf
    xdf/muse_MuseLSL2.xdf xdf/openbci_gui_ekg_markers.xdf xdf/unicorn_lsl_17ch.xdf
    xdf/unicorn_recorder.xdf xdf/wearablesensing_dsi7.xdf
"""


@pytest.mark.parametrize("name", REAL.split())
def test_real_recordings_keep_every_sample_and_all_that_is_no_sensor(recordings, tmp_path, name):
    (result,) = clean_files(recordings / name, tmp_path / "a_raw.fif")
    assert result.error is None
    source = read_recording(recordings / name)
    written = mne.io.read_raw(result.output, allow_maxshield="yes")
    assert (written.n_times, written.first_samp) == (source.n_times, source.first_samp)
    assert written.ch_names == source.ch_names
    assert len(written.annotations) >= len(source.annotations)
    others = ~np.isin(source.get_channel_types(), ("eeg", "mag", "grad"))
    np.testing.assert_array_equal(written.get_data()[others], source.get_data()[others])
