import numpy as np

from streamclean.kernels.averages import Epoch, EventAverage

N_BEFORE, N_RECENT, N_CHANNELS = 40, 6, 12
WAVE = np.hanning(21) / np.linalg.norm(np.hanning(21))
BEFORE, AFTER = np.cos(np.arange(N_CHANNELS) / 3), np.cos(np.arange(N_CHANNELS) / 3 + 0.8)
PATTERNS = [BEFORE] * N_BEFORE + [AFTER] * N_RECENT


def likeness_after(courses):
    """The cosine between the average's pattern and the last of PATTERNS."""
    rng = np.random.default_rng(0)
    average, present = (
        EventAverage(len(WAVE), N_CHANNELS, 600.0, N_RECENT),
        np.ones(N_CHANNELS, bool),
    )
    for time, (pattern, course) in enumerate(zip(PATTERNS, courses, strict=True)):
        frames = np.outer(WAVE, pattern) + rng.normal(0, 0.02, (len(WAVE), N_CHANNELS))
        average.add(Epoch(frames, present, 1.0, time, np.linalg.norm(frames)))
        if course is not None:
            average.restart_if_moved(course, np.ones(N_CHANNELS))
    learned = WAVE @ average.estimate()[0]
    return learned @ AFTER / np.linalg.norm(learned) / np.linalg.norm(AFTER)


def test_a_pattern_that_has_moved_replaces_the_old_one():
    assert likeness_after([None] * len(PATTERNS)) < 0.85
    assert likeness_after([WAVE] * len(PATTERNS)) > 0.95


def test_a_move_is_noticed_after_events_at_which_nobody_asked():
    assert likeness_after([WAVE] * N_BEFORE + [None] * (N_RECENT - 1) + [WAVE]) > 0.99


def test_recent_epochs_are_read_anew_along_a_new_waveform():
    blind = np.zeros(len(WAVE))
    assert likeness_after([WAVE] * N_BEFORE + [blind] * (N_RECENT - 1) + [WAVE]) > 0.99
