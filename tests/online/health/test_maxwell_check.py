import mne
import numpy as np
import pytest

from streamclean import InputError, Settings
from streamclean.online.geometry.meg import n_patterns, sensor_basis
from streamclean.online.health.maxwell_check import MaxwellCheck, has_geometry
from streamclean.simulation.recording import simulate
from tests.support.meg_arrays import (
    NOISY,
    add_noise,
    healthy_meg,
    leak,
    read_meg,
    write_calibration,
)

ALL = np.arange(306)


def windows(raw, picks=ALL):
    """One-second windows as the cleaner hands them over."""
    data = raw.get_data(picks)
    if raw.info["sfreq"] > 128:
        data = mne.filter.filter_data(data, raw.info["sfreq"], None, 40, verbose="error")
    step = max(1, int(raw.info["sfreq"] // 100))
    frames = (data - data.mean(axis=1, keepdims=True))[:, ::step].T
    return np.array_split(frames, max(1, round(raw.times[-1])))


def scores_of(raw, picks=ALL, **settings):
    check = MaxwellCheck(raw.info, picks, Settings(**settings))
    return np.array([check.scores(each, np.ones(len(picks), bool)) for each in windows(raw, picks)])


def always_flagged(raw, picks=ALL, **settings):
    return {raw.ch_names[pick] for pick in picks[scores_of(raw, picks, **settings).min(axis=0) > 7]}


@pytest.fixture(scope="module")
def check():
    return MaxwellCheck(healthy_meg().info, ALL, Settings())


def test_large_artifacts_flag_no_sensor():
    raw = simulate("meg", 16, 400, blinks=3, heartbeats=3, muscle=2)
    assert "true/muscle" in raw.annotations.description
    assert (scores_of(raw) > 7).sum(axis=0).max() < Settings().bad_count


@pytest.mark.parametrize("faulty", [[152], [0, 1, 2], list(range(5, 306, 20))])
def test_exactly_the_noisy_sensors_are_flagged(check, faulty):
    """At the helmet's rim; on one chip; and so many that a plain z-score would miss them all."""
    for window in windows(add_noise(healthy_meg(), faulty)):
        assert np.flatnonzero(check.scores(window, ALL >= 0) > 7).tolist() == faulty


@pytest.mark.parametrize("tesla", [0.9e-9, 1e-7])
def test_an_outside_field_that_the_basis_explains_moves_no_score(check, tesla):
    rng = np.random.default_rng(0)
    basis = sensor_basis(healthy_meg().info, ALL, Settings())
    field = basis.patterns[:, n_patterns(basis.int_order)] / basis.scales
    field *= tesla / np.abs(field[basis.scales > 1]).max()
    for window in windows(add_noise(healthy_meg(), [152])):
        disturbed = window + np.outer(rng.uniform(-1, 1, len(window)), field)
        expected = check.scores(window, ALL >= 0)
        np.testing.assert_allclose(check.scores(disturbed, ALL >= 0), expected, rtol=0.01, atol=0.1)


def test_a_sensor_that_was_left_out_is_seen_to_recover(check):
    raw = add_noise(healthy_meg(), [NOISY], stop=3)
    pick = raw.ch_names.index(NOISY)
    flagged = [check.scores(window, pick != ALL)[pick] > 7 for window in windows(raw)]
    assert flagged == [True] * 3 + [False] * 3


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e20])
@pytest.mark.parametrize("known", [False, True])
def test_a_wild_sample_stays_in_its_sensor(check, value, known):
    window, others = windows(healthy_meg())[0], ALL != 40
    before = check.scores(window, others)
    window[17, 40] = value
    after = check.scores(window, others if known else ALL >= 0)
    assert after[40] > 7
    np.testing.assert_allclose(after[others], before[others], atol=1e-6)


def test_too_few_good_sensors_or_silence_accuse_nobody(check):
    assert not check.scores(windows(add_noise(healthy_meg(), [3]))[0], ALL < 90).any()
    assert not check.scores(np.zeros((100, 306)), ALL >= 0).any()


def test_an_array_too_small_for_the_limit_is_still_checked():
    picks = ALL[2::9]
    raw, orders = add_noise(healthy_meg(), [picks[10]], size=30), {"int_order": 3, "ext_order": 1}
    assert len(picks) < 50
    assert not has_geometry(raw.info, picks)
    assert has_geometry(raw.info, picks, Settings(**orders))
    assert always_flagged(raw, picks, **orders) == {raw.ch_names[picks[10]]}


def test_sensors_without_positions_have_no_geometry():
    assert has_geometry(healthy_meg().info, ALL)
    assert not has_geometry(mne.create_info(306, 1000.0, "mag"), ALL)
    assert not has_geometry(healthy_meg().info, [])


def test_maxwell_filtered_data_leave_nothing_to_check():
    assert not has_geometry(
        mne.preprocessing.maxwell_filter(healthy_meg(), regularize=None).info, ALL
    )


def test_without_a_head_position_the_device_frame_is_used_and_named(check):
    raw = add_noise(healthy_meg(), [NOISY])
    raw.info["dev_head_t"] = None
    assert check.detail == "head frame, origin (0, 0, 40) mm, orders 8 and 3"
    assert "device frame (no head position)" in MaxwellCheck(raw.info, ALL, Settings()).detail
    assert always_flagged(raw) == {NOISY}
    with pytest.raises(InputError, match="position is unknown"):
        MaxwellCheck(raw.info, ALL, Settings(coord_frame="head"))


@pytest.mark.parametrize(
    "setting",
    [
        {"origin": (0, 0.02, 0.06)},
        {"coord_frame": "meg"},
        {"int_order": 6},
        {"ext_order": 1},
        {"bad_limit": 2},
    ],
    ids=str,
)
def test_each_setting_changes_the_scores(check, setting):
    window = windows(healthy_meg())[0]
    changed = MaxwellCheck(healthy_meg().info, ALL, Settings(**setting)).scores(window, ALL >= 0)
    assert np.abs(changed - check.scores(window, ALL >= 0)).max() > 0.1


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_fine_calibration_excuses_a_known_gain(tmp_path, encoding):
    raw = healthy_meg()
    raw[["MEG 0721"], :] = 4 * raw[["MEG 0721"]][0]
    path = write_calibration(tmp_path / "cal.dat", raw.info, {"MEG 0721": 0.25})
    path.write_text(path.read_text() + "\n", encoding, newline="\r\n")
    pick = raw.ch_names.index("MEG 0721")
    plain, calibrated = scores_of(raw)[:, pick], scores_of(raw, calibration=path)[:, pick]
    assert plain.min() > 7
    assert np.median(calibrated) < np.median(plain) / 2


def test_cross_talk_that_came_with_the_recording_is_undone():
    raw = healthy_meg()
    record = leak(raw, "MEG 0111", "MEG 0721", 1.0)
    assert always_flagged(raw) == {"MEG 0721"}
    with raw.info._unlock():
        raw.info["cross_talk"] = record
    assert not always_flagged(raw)


@pytest.mark.parametrize("setting", ["calibration", "cross_talk"])
@pytest.mark.parametrize("content", [None, b"", b"hello, world\n" * 9])
def test_a_site_file_that_is_missing_or_something_else_is_named(tmp_path, setting, content):
    path = tmp_path / ("site.dat" if setting == "calibration" else "site.fif")
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=rf"{setting} .*site\."):
        MaxwellCheck(healthy_meg().info, ALL, Settings(**{setting: path}))


def test_the_noisy_sensor_of_a_real_recording(recordings):
    raw = read_meg(recordings, "sample_audvis_2s_raw.fif")
    site = {"calibration": "sss_cal_mgh.dat", "cross_talk": "ct_sparse_mgh.fif"}
    plain = scores_of(raw)
    assert always_flagged(raw) == {"MEG 2443"}
    for setting, name in site.items():
        scores = scores_of(raw, **{setting: recordings / "meg" / name})
        assert scores.min(axis=0).argmax() == raw.ch_names.index("MEG 2443")
        assert np.abs(scores - plain).max() > 0.01
    assert always_flagged(raw.apply_proj()) == {"MEG 2443"}


@pytest.mark.parametrize(
    ("name", "grade"), [("ctf_comp_raw.fif", 3), ("ctf_comp_raw.fif", 0), ("kit.sqd", None)]
)
def test_ctf_and_kit(recordings, name, grade):
    raw = read_meg(recordings, name)
    if grade is not None:
        raw.apply_gradient_compensation(grade)
    picks = mne.pick_types(raw.info, meg=True, ref_meg=False)
    assert has_geometry(raw.info, picks)
    before = always_flagged(raw, picks)
    assert len(before) <= 1
    assert always_flagged(add_noise(raw, [picks[30]]), picks) == before | {raw.ch_names[picks[30]]}
