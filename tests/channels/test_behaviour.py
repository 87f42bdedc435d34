import numpy as np
import pytest

from streamclean.channels.behaviour import find_auxiliaries
from tests.support.headers import microvolts

K = np.arange(250.0)
NOISE = microvolts(1, seed=5)[:, 0]

AUXILIARIES = {
    "counter": [K + 19_000, (K + 100) % 128, np.delete(np.arange(260.0), slice(40, 50)), K // 2],
    "clock": [1.7e9 + K / 250, 1.557e12 + K // 9 * 36, 5021.3 + K / 250, np.full(250, 1.7e9)],
    "trigger": [np.where((K > 30) & (K < 40), 5.0, 0), np.where(K == 7, 255.0, 0)],
}
ELECTRODES = {
    "flat": np.zeros(250),
    "stuck": np.full(250, 50.0),
    "railed": np.full(250, 187_500.0),
    "railed int32": np.full(250, 2.0**31 - 1),
    "leaving the rail": np.where(K < 245, 187_500, 187_000 + NOISE.round()),
    "from rail to rail": np.where(K < 100, 187_500.0, -187_500),
    "starting late": np.where(K < 150, 0, NOISE.round()),
    "quantised": (NOISE / 10).round(),
    "barely moving": (NOISE / 50).round(),
    "unsigned": (512 + NOISE / 50).round(),
    "quantised and drifting": (K / 2 + NOISE / 20).round(),
    "settling": 60_000 * (1 - np.exp(-K / 200)) + NOISE,
}


def found_with(*columns):
    probe = np.column_stack([microvolts(8), *columns])
    return find_auxiliaries(probe, 250, list(range(probe.shape[1])))


@pytest.mark.parametrize("kind", AUXILIARIES)
def test_auxiliaries(kind):
    for values in AUXILIARIES[kind]:
        assert found_with(values) == {8: kind}


@pytest.mark.parametrize("name", ELECTRODES)
def test_electrodes_in_a_poor_state_stay_electrodes(name):
    assert found_with(ELECTRODES[name]) == {}


@pytest.mark.parametrize("gravity", [1, 9.81])
def test_motion_and_all_that_follows(gravity):
    rng = np.random.default_rng(0)
    accelerometer = gravity * (np.array([0.03, -0.94, -0.33]) + rng.normal(0, 0.01, (250, 3)))
    flat_electrode, gyroscope = np.zeros(250), rng.normal(0, 5, (250, 3))
    assert sorted(found_with(flat_electrode, accelerometer, gyroscope)) == list(range(9, 15))


def test_a_battery_level_beside_a_counter_but_not_a_railed_electrode():
    assert sorted(found_with(ELECTRODES["railed"], np.full(250, 66.7), K)) == [9, 10]


@pytest.mark.parametrize(("scale", "n_noisy"), [(1e-3, 0), (1e-3, 1), (1e-6, 4)])
def test_electrodes_whose_offsets_add_up_to_one_are_no_accelerometer(scale, n_noisy):
    probe = microvolts(8) * scale * np.where(np.arange(8) < n_noisy, 100, 1) + 0.58
    assert find_auxiliaries(probe, 250, list(range(8))) == {}
