import inspect
import threading

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from scipy import linalg

from streamclean import (
    InputError,
    compute_proj_ecg,
    compute_proj_eog,
    find_ecg_events,
    find_eog_events,
)
from streamclean.offline.zero_phase import BandPass
from tests.support.leads import beat_times, blink_times, bumps, ecg, noise

SFREQ, SECONDS = 200.0, 30
EEG = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"]
NAMES = [*(f"G{k}" for k in range(8)), *(f"M{k}" for k in range(8)), *EEG, "heart", "eye"]
TYPES = [*np.repeat(["grad", "mag", "eeg"], 8), "ecg", "eog"]
SCALES = np.repeat([1e-11, 2e-13, 5e-6], 8)[:, None]
PATTERNS = dict(zip(["ecg", "eog"], np.random.default_rng(0).normal(size=(2, 24)), strict=True))

both = pytest.mark.parametrize("compute", [compute_proj_ecg, compute_proj_eog], ids=["ecg", "eog"])


@pytest.fixture
def raw():
    heart = ecg(beat_times(SECONDS), SECONDS, SFREQ)
    # Short blinks, since MNE takes the ringing around longer ones for blinks too.
    eye = bumps(blink_times(SECONDS), SECONDS, SFREQ, 0.03) + 0.01 * noise("pink", SECONDS, SFREQ)
    sensors = np.outer(PATTERNS["ecg"], heart) + np.outer(PATTERNS["eog"], eye)
    sensors += 0.1 * np.random.default_rng(1).normal(size=sensors.shape)
    data = np.vstack([SCALES * sensors, 1e-3 * heart, 1e-4 * eye])
    return mne.io.RawArray(data, mne.create_info(NAMES, SFREQ, TYPES), first_samp=777)


def kind(compute):
    return compute.__name__[-3:]


def vectors(projs):
    # Those read from FIF are big-endian, of which SciPy 1.18's SVD makes nonsense.
    return [proj["data"]["data"][0].astype(float) for proj in projs]


def angle(a, b):
    return np.degrees(linalg.subspace_angles(a[:, None], b[:, None])[0])


def assert_same(ours, theirs, degrees=0.05):
    def outline(projs):
        return [(p["desc"], p["kind"], p["data"]["col_names"]) for p in projs]

    assert outline(ours) == outline(theirs)
    assert max(map(angle, vectors(ours), vectors(theirs))) < degrees


@both
def test_parameters_are_mne_s(compute):
    def defaults(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    assert defaults(compute) == defaults(getattr(mne.preprocessing, compute.__name__))


@both
def test_the_planted_pattern_is_found_and_mne_can_use_it(compute, raw, tmp_path):
    before = raw.get_data()
    projs, _ = compute(raw, n_grad=1, n_mag=1, n_eeg=1)
    np.testing.assert_array_equal(raw.get_data(), before)
    assert max(map(angle, vectors(projs), PATTERNS[kind(compute)].reshape(3, 8))) < 15
    assert not any(proj["active"] for proj in projs)
    mne.write_proj(tmp_path / "a-proj.fif", projs)
    assert_same(mne.read_proj(tmp_path / "a-proj.fif"), projs)
    pattern = PATTERNS[kind(compute)][16:]
    after = raw.add_proj(projs).apply_proj().get_data("eeg")
    assert np.ptp(pattern @ after) < 0.2 * np.ptp(pattern @ before[16:24])
    raw.set_montage("biosemi32")
    plt.close(projs[-1].plot_topomap(raw.info, show=False))


OPTIONS = [
    {"tmin": -0.05},
    {"tmax": 0.1},
    {"n_grad": 1, "n_mag": 3, "n_eeg": 0},
    {"n_eeg": 0.5},
    {"l_freq": 4},
    {"h_freq": 12},
    {"l_freq": None, "h_freq": None},
    {"average": False},
    {"filter_length": "2s"},
    {"bads": ["M2", "Fp1"]},
    {"avg_ref": True},
    {"filter_method": "iir"},
    {"filter_method": "iir", "iir_params": {"order": 1, "ftype": "butter", "output": "sos"}},
    {"filter_method": "iir", "iir_params": {"order": 2, "ftype": "butter", "output": "ba"}},
    {"meg": "combined"},
    {"l_freq": 20, "h_freq": 4},
    {"l_freq": 20, "h_freq": 4, "filter_method": "iir"},
    {"l_freq": 4, "filter_method": "fft"},
]


@both
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.filterwarnings("ignore:Attenuation at stop frequency")
def test_each_option_changes_the_vectors_as_it_does_mne_s(compute, raw, options):
    ours, events = compute(raw, **options)
    theirs, their_events = getattr(mne.preprocessing, compute.__name__)(raw, **options)
    np.testing.assert_array_equal(events, their_events)
    assert_same(ours, theirs)
    np.testing.assert_allclose(
        *([p["explained_var"] for p in x[-2:]] for x in (ours, theirs)), 1e-2
    )
    with pytest.raises(AssertionError):
        assert_same(ours, compute(raw)[0])


@both
@pytest.mark.parametrize(
    "options",
    [{"event_id": 5}, {"tstart": 9}, {"ch_name": "G0"}, {"l_freq": 7}, {"h_freq": 20}],
    ids=str,
)
def test_detection_options_reach_the_detector(compute, raw, options):
    def found(**options):
        if compute is compute_proj_eog:
            return find_eog_events(raw, **options)
        return find_ecg_events(raw, **options)[0]

    raw[0] = np.roll(raw.get_data(kind(compute)), 20)
    # Lopsided peaks, whose times depend on the band.
    raw[24:] = raw[24:][0] + 0.7 * np.roll(raw[24:][0], 4, axis=1)
    raw[25] = raw[25][0] + 0.5 * np.roll(raw[25][0], 12)
    renamed = {f"{kind(compute)}_" * ("freq" in key) + key: x for key, x in options.items()}
    events = compute(raw, reject=None, **renamed)[1]
    np.testing.assert_array_equal(events, found(**options))
    assert not np.array_equal(events, found())


@both
def test_a_window_of_one_sample(compute, raw):
    options = {"tmin": 0.0, "tmax": 0.0, "n_grad": 1, "n_mag": 1, "n_eeg": 1, "verbose": "error"}
    theirs = getattr(mne.preprocessing, compute.__name__)(raw, **options)[0]
    assert_same(compute(raw, **options)[0], theirs)


@both
def test_raw_event_at_another_rate(compute, raw):
    ranks = {"n_grad": 1, "n_mag": 1, "n_eeg": 1}
    expected, events = compute(raw, **ranks)
    projs, found = compute(raw, raw.copy().pick(["ecg", "eog"]).resample(500), **ranks)
    assert_same(projs, expected, degrees=1)
    np.testing.assert_allclose(found, events, atol=1)


def test_qrs_threshold_reaches_the_detector(raw):
    assert len(compute_proj_ecg(raw, qrs_threshold=1.0)[1]) < len(compute_proj_ecg(raw)[1]) / 2


@both
def test_leads_typed_as_eeg_stay_out_of_the_vectors(compute, raw):
    expected = compute(raw)[0]
    raw.set_channel_types({"heart": "eeg", "eye": "eeg"})
    assert_same(compute(raw.rename_channels({"heart": "ECG ECG", "eye": "VEOG"}))[0], expected)


@both
def test_raw_event(compute, raw):
    sensors, leads = raw.copy().pick("data"), raw.copy().pick(["ecg", "eog"])
    assert_same(compute(sensors, leads)[0], compute(raw)[0])
    later = compute(sensors, leads.crop(9))[1]
    assert later[:, 0].min() > raw.first_samp + 9 * SFREQ
    assert set(later[:, 0]) < set(compute(raw)[1][:, 0])


@both
def test_projectors_in_the_recording_are_applied_and_returned(compute, raw):
    raw.set_eeg_reference(projection=True)
    raw.info["bads"] = ["O2"]
    ours = compute(raw, avg_ref=True)[0]
    assert_same(ours, getattr(mne.preprocessing, compute.__name__)(raw)[0])
    assert ours[0] is not raw.info["projs"][0]
    assert_same(compute(raw, no_proj=True)[0], ours[1:])


@both
def test_copy_false_filters_in_place(compute, raw):
    expected, filtered = compute(raw)[0], raw.copy()
    assert_same(compute(filtered, copy=False)[0], expected)
    assert (filtered.info["highpass"], filtered.info["lowpass"]) == (1, 35)
    assert filtered.get_data("eeg").std() < raw.get_data("eeg").std()


@both
def test_threads_and_unloaded_files_give_the_same(compute, raw, tmp_path, monkeypatch):
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    unloaded, expected = mne.io.read_raw(tmp_path / "a_raw.fif"), compute(raw)[0]
    threads, apply = set(), BandPass.__call__

    def watched(self, traces):
        threads.add(threading.get_ident())
        return apply(self, traces)

    monkeypatch.setattr(BandPass, "__call__", watched)
    np.testing.assert_array_equal(vectors(compute(unloaded, n_jobs=2)[0]), vectors(expected))
    assert len(threads) > 1
    assert not unloaded.preload


@both
def test_the_drop_log_is_mne_s(compute, raw):
    samples = compute(raw)[1][:, 0] - raw.first_samp
    raw[17, samples[2] - 10 : samples[2] + 11] = 8e-4 * np.hanning(21)
    raw[9, samples[4] - 300 : samples[4] + 300] = 0
    raw.set_annotations(mne.Annotations(samples[6] / SFREQ + 0.15, 0.1, "BAD_cough"))
    options = {"tmin": -0.6, "flat": {"mag": 2e-14}, "return_drop_log": True}
    projs, _, log = compute(raw, **options)
    assert (log[2], log[4], log[6]) == (("Fp2",), ("M1",), ("BAD_cough",))
    theirs = getattr(mne.preprocessing, compute.__name__)(raw, **options)
    assert list(map(set, log)) == list(map(set, theirs[2]))
    assert_same(projs, theirs[0])
    assert compute(raw, reject=None, return_drop_log=True)[2][2] == ()


@both
def test_missing_samples_drop_only_their_epoch(compute, raw):
    expected, events = compute(raw)
    raw[3, events[2, 0] - raw.first_samp] = np.nan
    projs, _, log = compute(raw, return_drop_log=True)
    assert [reasons for reasons in log if reasons] == [("G3",)]
    assert angle(vectors(projs)[0], vectors(expected)[0]) < 3
    raw[3] = np.nan
    with pytest.warns(RuntimeWarning, match="G3"):
        assert compute(raw)[0] == []


@both
@pytest.mark.parametrize("name", ["reject", "flat"])
def test_the_limit_that_drops_every_epoch_is_named(compute, raw, name):
    limits = {"reject": {"mag": 1, "eeg": 1e-9}, "flat": {"mag": 0, "eeg": 1}}[name]
    with pytest.warns(RuntimeWarning, match=rf"found: {name}\['eeg'\] = .* would keep half\)\.$"):
        projs, events, log = compute(raw, return_drop_log=True, **{name: limits})
    assert projs == []
    assert len(events) == len(log) > 5
    assert all(log)


@both
def test_default_limits_that_drop_every_epoch_give_way(compute, raw):
    expected = compute(raw)[0]
    raw.apply_function(lambda x: 100 * x, picks="eeg")
    with pytest.warns(RuntimeWarning, match=r"default limits drop every epoch: reject\['eeg'\]"):
        assert_same(compute(raw)[0], expected)


@both
def test_no_events_give_no_projectors(compute, raw):
    raw[24:] = 1e-5 * np.random.default_rng(2).normal(size=(2, raw.n_times))
    with pytest.warns(RuntimeWarning, match="No E.G events found"):
        projs, events, log = compute(raw, return_drop_log=True)
    assert (projs, events.shape, log) == ([], (0, 3), ())


def test_no_vector_lies_beyond_the_rank_of_the_data(raw):
    assert len(compute_proj_eog(raw.set_eeg_reference(), n_grad=0, n_mag=0, n_eeg=20)[0]) == 7


@both
def test_verbose(compute, raw):
    for verbose, speaks in [(True, True), (False, False)]:
        with mne.utils.catch_logging() as log:
            compute(raw, verbose=verbose)
        assert ("epochs" in log.getvalue()) == speaks


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tmin": 0.5}, "expected them to rise"),
        ({"n_eeg": -1}, "n_eeg is -1"),
        ({"n_mag": 1.5}, "n_mag is 1.5"),
        ({"n_mag": 1, "meg": "combined"}, "needs them equal"),
        ({"meg": "both"}, "meg is 'both'"),
        ({"bads": ["fp1"]}, "did you mean 'Fp1'"),
        ({"reject": {"meg": 1}}, "reject is"),
        ({"flat": 0}, "flat is 0"),
        ({"filter_method": "fast"}, "filter_method is"),
        ({"iir_params": {"order": 2}}, "iir_params"),
        ({"raw_event": "a.fif"}, "raw_event is"),
        ({"n_jobs": 0}, "n_jobs is 0"),
        ({"ch_name": "ear"}, "not a channel"),
    ],
)
def test_bad_arguments_leave_the_recording_alone(raw, options, message):
    before = raw.get_data()
    with pytest.raises(InputError, match=message):
        compute_proj_ecg(raw, copy=False, **options)
    np.testing.assert_array_equal(raw.get_data(), before)
