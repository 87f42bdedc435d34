"""The saccade's pattern, from steps whose true pattern is known."""

import numpy as np
from numpy.testing import assert_allclose

from streamclean.online.learn.saccade_pattern import SaccadePattern, Step

GUESS = np.array([-50, -25, -10, 10, 25, 50]) * 1e-6
NO_BLINK = np.empty((0, 6))


def taught(pattern, sizes):
    learner = SaccadePattern(GUESS)
    for size in sizes:
        learner.add(Step(size * pattern, 0.8 * size * pattern, np.ones(6, bool)))
    return learner


def test_steps_teach_what_the_reference_adds():
    truth = GUESS - 20e-6
    learned = taught(truth, [2, -2] * 20).estimate(NO_BLINK, np.ones(6)).pattern[0]
    assert_allclose(learned, truth, atol=2e-6)


def test_a_sensor_that_is_in_doubt_for_a_moment_keeps_its_share_of_the_pattern():
    scales = np.array([1.0, 1, 1, 1, 1, 0])
    learned = taught(GUESS, [2, -2] * 20).estimate(NO_BLINK, scales).pattern[0]
    assert_allclose(learned, GUESS, atol=1e-7)
