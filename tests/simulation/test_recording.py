import mne
import numpy as np
import pytest
from scipy.signal import hilbert, welch

from streamclean import InputError, simulate
from streamclean.simulation.fields import neuromag_fields, potentials
from streamclean.simulation.head import meg_head

QUIET = {"blinks": 0, "heartbeats": 0, "muscle": 0}


def onsets(raw, kind):
    return raw.annotations.onset[raw.annotations.description == f"true/{kind}"]


def artifact(kind="eeg", **choices):
    """The recording, and what the chosen artifacts alone add to it."""
    raw, clean = simulate(kind, 30, 250, return_clean=True, **QUIET | choices)
    return raw, raw.get_data(kind) - clean.get_data(kind)


def test_a_seed_gives_one_recording():
    first, again, other = (simulate(duration=5, seed=seed).get_data() for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert abs(np.corrcoef(first[15], other[15])[0, 1]) < 0.5


def test_without_artifacts_the_recording_is_the_clean_one():
    _, clean = simulate(duration=20, mains=1, offsets=1, failures=[("Cz",)], return_clean=True)
    quiet = simulate(duration=20, eog=False, ecg=False, **QUIET)
    assert np.array_equal(quiet.get_data(), clean.get_data("eeg"))
    assert len(quiet.annotations) == 0


@pytest.mark.parametrize("name", ["blinks", "heartbeats", "muscle", "mains", "offsets"])
def test_each_artifact_has_its_own_size(name):
    (_, single), (_, triple) = artifact(**{name: 1}), artifact(**{name: 3})
    assert np.abs(single).max() > 10e-6
    np.testing.assert_allclose(triple, 3 * single, atol=1e-12)


def test_blinks_are_frontal_and_peak_where_annotated():
    raw, added = artifact(blinks=1, blink_rate=30)
    peaks = raw.time_as_index(onsets(raw, "blink"), use_rounding=True)
    front, back = (added[raw.ch_names.index(name)] for name in ("Fp1", "Oz"))
    assert 11 <= len(peaks) <= 19
    assert all(abs(front[at - 25 : at + 25].argmax() - 25) <= 1 for at in peaks)
    assert 100e-6 < front[peaks].mean() < 200e-6
    assert np.abs(back).max() < 0.2 * front.max()
    assert np.corrcoef(raw.get_data("eog")[0], front)[0, 1] > 0.95


@pytest.mark.parametrize("pulse", [45, 150])
def test_heartbeats_peak_where_annotated(pulse):
    raw, added = artifact(heartbeats=1, pulse=pulse)
    beats = onsets(raw, "heartbeat")
    lead = raw.get_data("ecg")[0]
    assert 60 / np.diff(beats).mean() == pytest.approx(pulse, rel=0.02)
    assert all(abs(lead[at - 40 : at + 40].argmax() - 40) <= 2 for at in raw.time_as_index(beats))
    assert np.linalg.matrix_rank(added, rtol=1e-3) == 3  # the heart's axis turns


def test_muscle_fills_its_spans_and_nothing_else():
    raw, added = artifact(muscle=1)
    inside = np.zeros(raw.n_times, bool)
    for span in raw.annotations:
        inside |= np.abs(raw.times - span["onset"] - span["duration"] / 2) < span["duration"] / 2
    assert inside.any()
    assert added[:, inside].std(axis=1).max() > 30e-6
    assert np.abs(added[:, ~inside]).max() < 1e-6


def test_mains_has_the_chosen_frequency():
    freqs, power = welch(artifact(mains=1, line_freq=60)[1], 250, nperseg=250)
    assert freqs[power.mean(axis=0).argmax()] == 60


@pytest.mark.parametrize(
    ("kind", "holds"),
    [
        ("noisy", lambda part, true: part.std() > 5 * true.std()),
        ("flat", lambda part, true: np.ptp(part) == 0),
        ("railed", lambda part, true: np.ptp(part) == 0 and part[0] > 0.05),
        ("non-finite", lambda part, true: np.isnan(part).all()),
        ("unpredictable", lambda part, true: abs(np.corrcoef(part, true)[0, 1]) < 0.3),
    ],
)
def test_a_channel_fails_only_while_it_should(kind, holds):
    raw, clean = simulate(
        "eeg", 20, 100, failures=[("C3", kind, 5, 15)], return_clean=True, **QUIET
    )
    data, true, row = raw.get_data(), clean.get_data(), raw.ch_names.index("C3")
    assert holds(data[row, 500:1500], true[row, 500:1500])
    data[row, 500:1500] = true[row, 500:1500]
    assert np.array_equal(data, true)
    (note,) = raw.annotations
    assert (note["onset"], note["duration"], note["ch_names"]) == (5, 10, ("C3",))
    assert note["description"] == f"true/failure/{kind}"


def test_the_background_falls_with_frequency_and_neighbours_agree():
    raw = simulate(**QUIET)
    freqs, power = welch(raw.get_data("T7")[0], 500, nperseg=500)
    assert -1.7 < np.log10(power[freqs == 30] / power[freqs == 3])[0] < -0.9
    near, far = np.corrcoef(raw.get_data(["C3", "CP1", "F8"]))[0, 1:]
    assert near > 0.6 > far


@pytest.mark.parametrize(
    ("name", "site", "band"), [("ALPHA", "Oz", (8, 12)), ("THETA", "Fz", (4, 8))]
)
def test_the_envelopes_are_those_of_the_rhythms(name, site, band):
    raw = simulate(sfreq=125, envelopes=True, **QUIET)
    rhythm = mne.filter.filter_data(raw.get_data(site)[0], 125, *band)
    measured = np.convolve(np.abs(hilbert(rhythm)), np.ones(125), "same")
    assert np.corrcoef(measured, raw.get_data(name)[0])[0, 1] > 0.8


def test_meg_passes_an_sss_check_but_for_the_failed_sensor():
    raw = simulate("meg", 15, 160, mains=1, offsets=1, failures=[("MEG 1312", "noisy", 5)])
    assert len(onsets(raw, "muscle")) == 1
    assert [len(raw.get_data(kind)) for kind in ("mag", "grad")] == [102, 204]
    basis, inverse, *_ = mne.preprocessing.compute_maxwell_basis(
        raw.info, origin="auto", regularize=None, bad_condition="ignore", verbose="error"
    )
    data = raw.get_data("meg") - raw.get_data("meg", stop=800).mean(axis=1, keepdims=True)
    to_grad = np.where(np.array(raw.get_channel_types("meg")) == "mag", 100, 1)[:, None]
    residual = to_grad * (data - basis @ inverse @ data)
    before, after = residual[:, :800].std(axis=1), residual[:, 800:].std(axis=1)
    sensor_noise = 3e-13 * np.sqrt(80)
    assert before.max() < 1.3 * sensor_noise
    assert raw.ch_names[after.argmax()] == "MEG 1312"


def test_the_magnetic_field_is_mne_s():
    info = mne.pick_info(meg_head().info, range(0, 306, 7))
    centre, place, moment = np.array([[0, 0, 0.04], [0.03, 0.02, 0.04], [0, 1.0, 0]])
    dipole = mne.Dipole([0], [centre + place], [1], [moment], [1])
    sphere = mne.make_sphere_model(centre, None)
    expected = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"]
    field = neuromag_fields(info, centre, place[None], moment[None])
    for kind in ("mag", "grad"):
        rows = mne.pick_types(info, meg=kind)
        assert np.linalg.norm((field - expected)[rows]) < 0.01 * np.linalg.norm(expected[rows])


def test_a_central_dipole_gives_three_times_its_free_potential():
    electrodes = 0.09 * np.array([[0, 0, 1], [0.6, 0, 0.8], [1, 0, 0]])
    found = potentials(electrodes, np.zeros((1, 3)), np.array([[0, 0, 1.0]]))
    np.testing.assert_allclose(found[:, 0], 3 * np.array([1, 0.8, 0]) / 0.09**2, atol=1e-9)


def test_the_shortest_recording_is_finite():
    assert np.isfinite(simulate(duration=0.1, sfreq=50).get_data()).all()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"kind": "ecog"}, "expected 'eeg' or 'meg'"),
        ({"duration": float("nan")}, "duration is nan"),
        ({"duration": 86_400}, "Lower duration"),
        ({"seed": -1}, "seed is -1"),
        ({"blinks": "big"}, "blinks is 'big'"),
        ({"mains": 1, "sfreq": 100}, "line_freq is 50"),
        ({"failures": ("C3", "flat", 1)}, "tuples"),
        ({"failures": [("c3",)]}, "did you mean 'C3'"),
        ({"failures": [("C3", "noise")]}, "did you mean 'noisy'"),
        ({"failures": [("C3", "flat", 70)]}, "from 0 to 60"),
    ],
)
def test_bad_choices_are_explained(choices, message):
    with pytest.raises(InputError, match=message):
        simulate(**choices)
