import numpy as np
import pytest
from scipy import signal

from streamclean.kernels import guard

SFREQ = 250.0


def guarded(frames):
    state = guard.make_guard(SFREQ, np.arange(frames.shape[1]), frames.shape[1])
    safe, damage = np.empty_like(frames), np.empty(frames.shape, np.uint8)
    guard.guard_frames(state, frames, safe, damage)
    return safe, damage


@pytest.fixture
def frames():
    return np.random.default_rng(0).normal(size=(5000, 6)) + 1e4 * np.arange(6)


def test_sound_data_are_only_high_passed(frames):
    safe, damage = guarded(frames)
    decay = np.exp(-2 * np.pi * guard.HIGH_PASS / SFREQ)
    expected = signal.lfilter([1, -1], [1, -decay], frames - frames[0], axis=0)
    assert not damage.any()
    np.testing.assert_allclose(safe[-500:], expected[-500:], atol=1e-3)


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (np.nan, guard.NON_FINITE),
        (-np.inf, guard.NON_FINITE),
        (40, guard.WILD),
        (1e308, guard.WILD),
    ],
)
def test_one_damaged_sample_is_marked_and_leaves_no_trace(frames, value, code):
    expected, _ = guarded(frames)
    frames[1000, 0] = value
    safe, damage = guarded(frames)
    assert np.argwhere(damage).tolist() == [[1000, 0]]
    assert damage[1000, 0] == code
    np.testing.assert_allclose(safe[1001:], expected[1001:], atol=0.02)


@pytest.mark.parametrize("sample", [0, 1, 5, 1000])
def test_a_jump_in_offset_is_taken_out(frames, sample):
    frames[sample + 1 :] += 1e6
    safe, damage = guarded(frames)
    assert np.abs(safe).max() < 12
    assert np.count_nonzero(damage[:, 0]) <= 2


def test_a_steep_peak_that_gathers_speed_is_sound(frames):
    frames[:, 0] += 2000 * np.exp(-0.5 * ((np.arange(5000) - 1000) / 8) ** 2)
    safe, damage = guarded(frames)
    assert not damage.any()
    assert safe[1000, 0] > 1900


def test_one_stuck_sensor_is_no_dropout_but_all_are(frames):
    frames[1000:2000, 2] = 7
    frames[3000:3500] = frames[3000]
    frames[4000:4002] = 0
    _, damage = guarded(frames)
    assert (damage[1030:2000, 2] == guard.STUCK).all()
    dropped = np.flatnonzero((damage == guard.DROPOUT).all(axis=1))
    assert dropped.tolist() == [*range(3004, 3500), 4000, 4001]


def test_a_sensor_that_turns_noisy_is_barred_at_once_but_not_for_ever(frames):
    frames[1000:, 0] += 50 * np.random.default_rng(1).normal(size=4000)
    _, damage = guarded(frames)
    assert (damage[1020:1400, 0] == guard.WILD).all()
    assert not damage[-1000:].any()
    assert not damage[:, 1:].any()


def test_the_decay_of_a_pop_is_kept_out_with_its_jump(frames):
    frames[1000:, 0] += 1000 * np.exp(-np.arange(4000) / 40)
    safe, _ = guarded(frames)
    assert np.abs(safe).max() < 12


def test_coarse_steps_that_meet_by_chance_are_no_dropout():
    coarse = np.round(0.6 * np.random.default_rng(0).normal(size=(5000, 6)))
    assert (coarse == 0).all(axis=1).sum() > 100
    assert np.mean(guarded(coarse)[1] == guard.DROPOUT) < 0.002
