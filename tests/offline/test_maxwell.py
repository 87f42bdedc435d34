import inspect

import mne
import numpy as np
import pytest

from streamclean import InputError, find_bad_channels_maxwell
from tests.support.meg_arrays import (
    FLAT,
    NOISY,
    SFREQ,
    add_noise,
    faulty_meg,
    head_positions,
    healthy_meg,
    leak,
    read_meg,
    write_calibration,
)

QUICK = {"int_order": 5, "duration": 2.0}  # MNE takes a second for each trial at order 8.


def find(raw, **options):
    return find_bad_channels_maxwell(raw, **{**QUICK, "return_scores": True, **options})


def assert_as_mne(raw, **options):
    ours = find(raw, **options)
    theirs = mne.preprocessing.find_bad_channels_maxwell(
        raw, **{**QUICK, "return_scores": True, "verbose": "error", **options}
    )
    assert ours[:2] == theirs[:2]
    assert ours[2].keys() == theirs[2].keys()
    for key in ("ch_names", "ch_types", "limits_flat", "limits_noisy"):
        np.testing.assert_array_equal(ours[2][key], theirs[2][key])
    np.testing.assert_allclose(ours[2]["bins"], theirs[2]["bins"])
    np.testing.assert_allclose(ours[2]["scores_flat"], theirs[2]["scores_flat"], 1e-6, 1e-22)
    np.testing.assert_allclose(ours[2]["scores_noisy"], theirs[2]["scores_noisy"], atol=0.01)
    return ours


def differ(first, second):
    return np.nanmax(np.abs(first[2]["scores_noisy"] - second[2]["scores_noisy"])) > 0.02


@pytest.fixture(scope="module")
def short():
    return healthy_meg().crop(0, 2)


@pytest.fixture(scope="module")
def usual(short):
    return find(short)


def test_parameters_are_those_of_mne():
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(function).parameters.values()]
        for function in (find_bad_channels_maxwell, mne.preprocessing.find_bad_channels_maxwell)
    )
    assert ours == theirs


def test_finds_the_faults_as_mne_does_and_leaves_the_recording_alone():
    raw = faulty_meg().crop(1, 5.5)
    raw.info["bads"] = ["MEG 0113"]
    before = raw.get_data()
    noisy, flat, scores = assert_as_mne(raw, int_order=8)
    assert (noisy, flat) == ([NOISY], [FLAT])
    assert all(np.isnan(scores[key][0]).all() for key in scores if key[:4] in ("scor", "limi"))
    assert find_bad_channels_maxwell(raw, duration=2) == ([NOISY], [FLAT])
    assert raw.info["bads"] == ["MEG 0113"]
    np.testing.assert_array_equal(raw.get_data(), before)


@pytest.mark.parametrize(
    "option",
    [
        {"origin": (0.01, 0.0, 0.05)},
        {"int_order": 6},
        {"ext_order": 1},
        {"coord_frame": "meg"},
        {"mag_scale": 30.0},
        {"mag_scale": "auto"},
        {"h_freq": 20.0},
        {"h_freq": None},
    ],
    ids=str,
)
def test_each_option_acts_as_in_mne(short, usual, option):
    assert differ(assert_as_mne(short, **option), usual)


def test_each_regularisation_acts_as_in_mne(short):
    options = {"int_order": 8, "bad_condition": "ignore"}
    results = [assert_as_mne(short, regularize=way, **options) for way in (None, "in_argmax")]
    results.append(find(short, **options))
    assert all(differ(results[i - 1], results[i]) for i in range(3))


def test_limit_and_min_count():
    raw = add_noise(healthy_meg(), [NOISY], start=2.3, stop=5.7, size=20)
    assert find(raw, min_count=2)[0] == [NOISY]
    assert find(raw, min_count=3)[0] == []
    assert find(raw, min_count=2, limit=20)[0] == []


def test_duration_and_skip_by_annotation_set_the_windows():
    raw = add_noise(healthy_meg(), [NOISY], start=1.3, stop=1.7, size=30).crop(0.5)
    raw.set_annotations(mne.Annotations([0.5, 3.0], [1.0, 0.0], ["Pause 1", "EDGE boundary"]))
    noisy, _, scores = find(raw, duration=1.0, min_count=1)
    assert noisy == [NOISY]
    assert scores["bins"][:, 0].tolist() == [0, 1, 2, 3, 4]
    noisy, _, scores = find(raw, duration=1.5, min_count=1, skip_by_annotation="pause")
    assert noisy == []
    np.testing.assert_allclose(scores["bins"] + [0, 1 / SFREQ], [[1.5, 3], [3, 5.5]])


def test_the_filter_does_not_cross_the_seam_of_joined_recordings(short):
    shifted = short.copy().apply_function(lambda x: x + 1e-9, [NOISY])
    assert assert_as_mne(mne.concatenate_raws([short.copy(), shifted]), min_count=1)[0] == []


def test_calibration(short, usual, tmp_path):
    path = write_calibration(tmp_path / "cal.dat", short.info, {"MEG 0721": 0.8, NOISY: 0.1})
    calibrated = assert_as_mne(short, calibration=path)
    assert differ(calibrated, usual)
    own = short.copy()
    with own.info._unlock():
        own.info["fine_calibration"] = mne.preprocessing.read_fine_calibration(path)
    assert not differ(find(own), calibrated)
    assert not differ(find(own, calibration=True), calibrated)
    assert not differ(find(own, calibration=False), usual)


def test_cross_talk(short, usual):
    raw = short.copy()
    record = leak(raw, "MEG 0111", "MEG 0721", 0.2)
    undone = assert_as_mne(raw, cross_talk=record)
    with raw.info._unlock():
        raw.info["cross_talk"] = record
    assert not differ(find(raw), undone)
    assert differ(find(raw, cross_talk=False), undone)


def test_extended_proj_explains_interference_and_survives_a_noisy_sensor(short, usual):
    projs = mne.compute_proj_raw(short, n_grad=2, n_mag=2, meg="combined", verbose="error")
    assert differ(assert_as_mne(short, extended_proj=projs), usual)
    assert find(add_noise(short.copy(), [NOISY], size=20), extended_proj=projs)[0] == [NOISY]
    with pytest.raises(InputError, match="combined"):
        find(short, extended_proj=mne.compute_proj_raw(short, verbose="error"))


def test_head_pos_and_mc_interp():
    raw = healthy_meg().crop(1, 5)
    moves = head_positions(raw, [0.5, 3.0], [[0.015, 0, 0], [0, -0.015, 0.01]])
    smooth = assert_as_mne(raw, head_pos=moves, limit=20)
    assert differ(smooth, find(raw, limit=20))
    assert not differ(smooth, find(raw, head_pos=moves, limit=20, mc_interp=None))
    assert differ(smooth, find(raw, head_pos=moves, limit=20, mc_interp="linear"))
    assert differ(smooth, find(raw, head_pos=moves, limit=20, mc_interp="zero"))


def test_bad_condition_and_verbose(short):
    shaky = {"int_order": 10, "regularize": None, "origin": (0, 0, -0.02)}
    with pytest.raises(InputError, match="badly conditioned"):
        find(short, **shaky)
    with pytest.warns(RuntimeWarning, match="badly conditioned"):
        find(short, bad_condition="warning", **shaky)
    for condition, verbose, said in [("info", True, 1), ("info", None, 0), ("ignore", True, 0)]:
        with mne.utils.catch_logging() as log:
            find(short, bad_condition=condition, verbose=verbose, **shaky)
        assert log.getvalue().count("badly conditioned") == said


@pytest.mark.parametrize("filling", ["zero", "nan", "held"])
def test_a_dropout_makes_no_sensor_bad(filling):
    raw = faulty_meg()
    offsets = np.random.default_rng(0).normal(0, 1e-10, (306, 1))
    data = raw.get_data() + offsets
    data[:, 220:500] = {"zero": 0.0, "nan": np.nan, "held": data[:, 219:220]}[filling]
    with pytest.warns(RuntimeWarning, match="1 of 3 windows were not checked"):
        noisy, flat, scores = find(mne.io.RawArray(data, raw.info), min_count=1)
    assert (noisy, flat) == ([NOISY], [FLAT])
    assert np.isnan(scores["scores_noisy"]).all(axis=0).tolist() == [False, True, False]


@pytest.mark.parametrize("value", [np.nan, 1e30])
def test_a_wild_sample_makes_only_its_sensor_noisy(value):
    raw = healthy_meg()
    raw[[NOISY], 350:351] = value
    assert find(raw, min_count=1)[:2] == ([NOISY], [])


def test_a_file_need_not_be_preloaded_nor_its_head_digitised(tmp_path):
    raw = faulty_meg()
    with raw.info._unlock():
        raw.info["dig"] = None
    raw.save(tmp_path / "meg_raw.fif")
    assert find(mne.io.read_raw(tmp_path / "meg_raw.fif"))[:2] == ([NOISY], [FLAT])


def test_a_recording_shorter_than_a_window_is_not_silently_declared_good(short):
    with pytest.warns(RuntimeWarning, match="No sensor was checked"):
        assert find_bad_channels_maxwell(short) == ([], [])


@pytest.mark.parametrize(
    "option",
    [
        {"limit": "7"},
        {"duration": 0},
        {"min_count": 1.5},
        {"origin": (0, 0, 40)},
        {"int_order": -1},
        {"calibration": True},
        {"cross_talk": 3},
        {"coord_frame": "device"},
        {"regularize": "out"},
        {"bad_condition": None},
        {"head_pos": np.zeros((2, 7))},
        {"mag_scale": 0},
        {"skip_by_annotation": None},
        {"h_freq": -1},
        {"extended_proj": [1]},
        {"mc_interp": "cubic"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_bad_arguments_are_named(short, option):
    with pytest.raises(InputError, match=next(iter(option))):
        find(short, **option)


def test_unsuitable_recordings_are_explained(short):
    room = short.copy()
    room.info["dev_head_t"] = None
    with pytest.raises(InputError, match="coord_frame='meg'"):
        find(room)
    with pytest.raises(InputError, match="no MEG sensors"):
        find(mne.io.RawArray(np.ones((4, 500)), mne.create_info(4, 100.0, "eeg")))
    with pytest.raises(InputError, match="good sensors"):
        find(short.copy().pick(range(0, 306, 9)))


def test_neuromag_with_its_site_files(recordings):
    site = {"calibration": "sss_cal_mgh.dat", "cross_talk": "ct_sparse_mgh.fif"}
    site = {option: recordings / "meg" / name for option, name in site.items()}
    raw = read_meg(recordings, "sample_audvis_2s_raw.fif")
    assert "MEG 2443" in assert_as_mne(raw, int_order=8, **site)[0]


@pytest.mark.parametrize(("grade", "ignore_ref"), [(3, False), (0, False), (0, True)])
def test_ctf(recordings, grade, ignore_ref):
    raw = read_meg(recordings, "ctf_comp_raw.fif").apply_gradient_compensation(grade)
    add_noise(raw, ["MLC21-2908"], size=100)
    options = {"origin": (0, 0, 0.04), "duration": 0.5, "ignore_ref": ignore_ref, "int_order": 8}
    _, _, scores = assert_as_mne(raw, **options)
    assert ("ref_meg" in scores["ch_types"]) != ignore_ref


def test_kit(recordings):
    raw = add_noise(read_meg(recordings, "kit.sqd"), ["MEG 020"], size=100)
    assert "MEG 020" in assert_as_mne(raw, origin=(0, 0, 0), ignore_ref=True, int_order=8)[0]
