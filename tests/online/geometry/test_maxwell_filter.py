"""`Settings(sss=True)`, beside MNE's `maxwell_filter` and against known truth."""

from functools import cache

import mne
import numpy as np
import pytest

from streamclean import Cleaner, InputError, Settings, clean_raw
from streamclean.mne_private import unlocked
from streamclean.online.geometry.meg import as_projection
from tests.support.cleaning import band, case, decibels, feed
from tests.support.meg_arrays import (
    FLAT,
    NOISY,
    SFREQ,
    add_noise,
    healthy_meg,
    leak,
    read_meg,
    write_calibration,
)

ONLY_SSS = {"sss": True, "heartbeats": False, "blinks": False, "bad_channels": False}
WEIGHTS = np.tile([[1.0], [1.0], [100.0]], (102, 1))  # magnetometers count like gradiometers


def at(start, stop=None):
    return slice(round(start * SFREQ), stop and round(stop * SFREQ))


def ours(raw, sizes=(1000,), **settings):
    return feed(raw.info, raw.get_data(), sizes, **ONLY_SSS | settings).data


def theirs(raw, bads=None, **options):
    raw = raw.copy()
    raw.info["bads"] = raw.info["bads"] if bads is None else bads
    return mne.preprocessing.maxwell_filter(raw, verbose="error", **options)


def likeness(data, truth):
    return decibels(truth * WEIGHTS, (data - truth) * WEIGHTS)


def with_offsets(raw):
    """Each sensor gets an offset of its own, some thirty times its signal."""
    offsets = np.random.default_rng(0).normal(0, 1e-9, (306, 1)) / WEIGHTS
    return mne.io.RawArray(raw.get_data() + offsets, raw.info)


@cache
def usual():
    return ours(with_offsets(healthy_meg()))


@pytest.mark.parametrize(
    "options",
    [{}, {"int_order": 6, "ext_order": 2, "origin": (0, 0.01, 0.0), "coord_frame": "meg"}],
)
def test_it_equals_mne(options):
    raw = add_noise(healthy_meg(), [NOISY]).crop(0, 1)
    raw.info["bads"] = [NOISY]
    assert likeness(ours(raw, **options), theirs(raw, **options).get_data()) > 100


def test_it_equals_mne_with_calibration_and_cross_talk(tmp_path):
    raw = healthy_meg().crop(0, 1)
    raw.info["bads"] = [NOISY]
    record = leak(raw, "MEG 0111", "MEG 0721", 0.2)
    with unlocked(raw.info):
        raw.info["cross_talk"] = record
    path = write_calibration(tmp_path / "cal.dat", raw.info, {"MEG 0721": 0.8})
    expected = theirs(raw, calibration=path).get_data()
    assert likeness(ours(raw, calibration=path), expected) > 100


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("kit.sqd", {"ignore_ref": True}),
        ("ctf_comp_raw.fif", {}),
        ("141027_cropped_90Hz_raw.fif", {}),
    ],
)
def test_it_equals_mne_on_other_systems(recordings, name, options):
    raw = read_meg(recordings, name).del_proj()
    place = {"origin": (0, 0, 0.04), "coord_frame": "meg", "int_order": 6}
    references = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, ref_meg=True)]
    expected = theirs(raw, references, **place, **options)
    cleaned = clean_raw(raw, Settings(**ONLY_SSS, **place))
    meg = mne.pick_types(raw.info, meg=True, ref_meg=False)
    found, expected = cleaned.get_data(meg), expected.get_data(meg)
    assert decibels(expected, found - expected) > 80
    rank = mne.compute_rank(cleaned.copy().pick(meg), "info")
    assert sum(rank.values()) == np.linalg.matrix_rank(found / found.std(axis=1, keepdims=True))
    others = np.delete(np.arange(len(raw.ch_names)), meg)
    np.testing.assert_array_equal(cleaned.get_data()[others], raw.get_data()[others])


def test_the_filter_follows_a_failing_sensor_without_a_step():
    healthy = with_offsets(healthy_meg(16))
    raw = healthy.copy()
    raw[[FLAT], at(2, 6)] = raw[[FLAT], at(2, 6)][0][:, :1]
    run = feed(raw.info, raw.get_data(), **ONLY_SSS | {"bad_channels": True})
    (flagged,), (released,) = run.of("bad_channel"), run.of("good_channel")
    without, whole = theirs(healthy, [FLAT]).get_data(), theirs(healthy).get_data()
    gone, back = slice(flagged.reported, released.reported), at(released.reported / SFREQ + 0.6)
    assert likeness(run.data[:, gone], without[:, gone]) > 100
    assert likeness(run.data[:, back], whole[:, back]) > 100
    gap = np.abs((without - whole) * WEIGHTS).max()  # what a sudden switch would do
    assert np.abs(np.diff((run.data - whole) * WEIGHTS)).max() < 0.1 * gap


def test_a_mark_before_the_first_sample_acts_at_once():
    raw = add_noise(healthy_meg(), [NOISY]).crop(0, 1)
    with Cleaner(raw.info, Settings(**ONLY_SSS)) as cleaner:
        cleaner.mark_bad(NOISY)
        data = cleaner.process(raw.get_data()).data
    np.testing.assert_array_equal(data, ours(raw, bads=[NOISY]))


def damaged():
    data = with_offsets(healthy_meg()).get_data()
    data[10, :30] = np.nan
    data[40:60, 100:130] = np.inf
    data[[5, 200], 200] = 1e18
    data[77, 300:] += 1e-7  # a flux jump
    data[:, 400:410] = 0.0
    data[:, 500:505] = np.nan
    return mne.io.RawArray(data, healthy_meg().info)


def test_damage_spoils_no_other_sample_and_chunks_do_not_matter():
    data = ours(damaged())
    np.testing.assert_array_equal(data, ours(damaged(), sizes=(1, 7, 0, 61)))
    assert not data[:, 400:410].any()
    assert np.isnan(data[:, 500:505]).all()
    brain = (usual() - usual().mean(axis=1, keepdims=True)) * WEIGHTS
    error = np.delete((data - usual()) * WEIGHTS, np.r_[:30, 400:410, 500:505], axis=1)
    assert np.isfinite(data[:, :30]).all()
    assert np.abs(error).max() < 3 * brain.std()
    assert error.std() < 0.1 * brain.std()


def test_with_too_few_sensors_left_the_last_filter_stays():
    raw = healthy_meg()
    raw[:230, at(1)] = np.nan
    data = ours(raw, bad_channels=True)
    assert np.isnan(data[:230, at(1)]).all()
    assert (
        np.abs(data[230:] * WEIGHTS[230:]).max() < 2 * np.abs(healthy_meg()[:][0] * WEIGHTS).max()
    )


def test_interference_goes_and_artifacts_are_still_removed():
    meg = case("meg", 40, 120)
    normals = np.array([ch["loc"][9:] for ch in meg.info["chs"][:306]])
    hum = np.outer(normals @ [1.0, 2, 3], np.sin(2 * np.pi * 16.7 * np.arange(4800) / 120))
    dirty = meg.dirty.copy()
    dirty[:306] += 2e-11 * hum * (WEIGHTS > 1)
    before, ideal = (feed(meg.info, x, **ONLY_SSS).data for x in (meg.dirty, meg.ideal))
    after = feed(meg.info, dirty, sss=True).data
    left, artifacts = ((x - ideal)[:306, meg.at(25)] * WEIGHTS for x in (after, before))
    assert decibels(band(artifacts, 120, 1, 40), band(left, 120, 1, 40)) > 6
    np.testing.assert_array_equal(after[306:], dirty[306:])


def meg_projector(raw):
    return as_projection(np.full(306, 306**-0.5), raw.ch_names, "from an empty room")


def test_a_cleaned_file_has_its_rank_and_is_not_filtered_again(tmp_path):
    raw = add_noise(healthy_meg(), [NOISY])
    raw.info["bads"] = [NOISY]
    raw.add_proj(meg_projector(raw))
    settings = Settings(**ONLY_SSS, exclude=[FLAT], apply_projs=True)
    clean_raw(raw, settings).save(tmp_path / "sss_raw.fif", fmt="double")
    saved = mne.io.read_raw_fif(tmp_path / "sss_raw.fif")
    assert (saved.info["bads"], saved.info["projs"]) == ([FLAT], [])
    expected = theirs(raw, [NOISY, FLAT])
    kept = np.array(raw.ch_names) != FLAT
    np.testing.assert_allclose(saved.get_data()[kept], expected.get_data()[kept], atol=1e-16)
    rank = np.linalg.matrix_rank((saved.get_data() * WEIGHTS)[kept], rtol=1e-6)
    assert mne.compute_rank(saved, "info") == {"meg": rank}
    with pytest.raises(RuntimeError, match="already"):
        theirs(saved)
    with pytest.raises(InputError, match="already Maxwell-filtered"):
        Cleaner(saved.info, Settings(sss=True))


def projected():
    raw = healthy_meg()
    return raw.add_proj(meg_projector(raw)).apply_proj().info


@pytest.mark.parametrize(
    ("info", "settings", "said"),
    [
        (lambda: mne.create_info(8, 250.0, "eeg"), {}, "no MEG sensors"),
        (lambda: mne.create_info(1, 250.0, "ecg"), {}, "no MEG sensors"),
        (lambda: mne.create_info(200, 250.0, "mag"), {}, "no positions.*--info"),
        (lambda: mne.pick_info(healthy_meg().info, range(90)), {}, "90 good .* lower int_order"),
        (lambda: healthy_meg().info, {"origin": (0, 0, -0.5)}, "check origin"),
        (projected, {}, "projectors have been applied"),
    ],
)
def test_what_cannot_be_filtered_is_refused_in_one_line(info, settings, said):
    with pytest.raises(InputError, match=f"^sss is on, but [^\n]*{said}[^\n]*$"):
        Cleaner(info(), Settings(sss=True, **settings))
