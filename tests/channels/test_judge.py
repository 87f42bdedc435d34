"""Units and roles, from samples whose first seconds mislead."""

import numpy as np
import pytest

from streamclean.channels.header import Channel, make_header
from streamclean.channels.layout import Overrides, interpret
from tests.support.headers import microvolts

SFREQ = 250
RNG = np.random.default_rng(0)


def understood(samples, channel=Channel(), labels=None, kind="EEG"):  # noqa: B008
    channels = channel if isinstance(channel, list) else [channel] * samples.shape[1]
    return interpret(
        make_header("amp", kind, SFREQ, "double64", channels), Overrides(labels), samples
    )


def eeg(seconds, n_channels=8, seed=0):
    return microvolts(n_channels, round(seconds * SFREQ), seed)


def tone(seconds, hertz):
    return np.sin(2 * np.pi * hertz * np.arange(seconds * SFREQ) / SFREQ)[:, None]


def with_rows(samples, rows, value):
    samples[rows] = value
    return samples


OFFSETS = np.linspace(30_000, 150_000, 8)
MISHAPS = {  # in µV, with what follows them left to the test
    "a packet of zeros": with_rows(eeg(1) + OFFSETS, slice(120, 123), 0),
    "a NaN": with_rows(eeg(1) + OFFSETS, 7, np.nan),
    "a wild sample": with_rows(eeg(1), 7, 1e18),
    "a step": eeg(1) + OFFSETS * (np.arange(SFREQ) > 100)[:, None],
    "zeros": np.zeros((3 * SFREQ + 240, 8)),
    "NaN": np.full((40 * SFREQ, 8), np.nan),
    "rails": np.full((5 * SFREQ, 8), 187_500.0),
    "an impedance test": eeg(20) + 20_000 * tone(20, 31.25),
    "a slow impedance test": eeg(20) + 8000 * tone(20, 7.8),
    "cap fitting": 1000 * eeg(90),
    "shorted inputs": RNG.normal(0, 0.1, (8 * SFREQ, 8)),
}


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize(
    ("declared", "scale"), [("", 1e-6), ("", 1), ("uV", 1e-6), ("uV", 1), ("V", 1), ("V", 1e-6)]
)
def test_a_bad_start_fixes_no_unit(mishap, declared, scale):
    samples = np.vstack([MISHAPS[mishap], eeg(11, seed=1)]) * (1e-6 / scale)
    layout = understood(samples, Channel("", "", declared))
    assert list(layout.scales) == [scale] * 8
    assert layout.info.get_channel_types() == ["eeg"] * 8


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("scale", [1e-6, 1])
def test_a_bad_end_changes_no_unit(mishap, scale):
    samples = np.vstack([eeg(6), *[MISHAPS[mishap]] * 4]) * (1e-6 / scale)
    assert list(understood(samples).scales) == [scale] * 8


@pytest.mark.parametrize("mishap", ["a packet of zeros", "a NaN", "a wild sample", "a step"])
@pytest.mark.parametrize("scale", [1, 1e-3, 1e-6, 1e-9])
def test_one_damaged_second_is_enough(mishap, scale):
    assert list(understood(MISHAPS[mishap] * (1e-6 / scale)).scales) == [scale] * 8


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("offset", [0, 60_000])
def test_a_missing_unit_is_found_despite_offsets_mains_and_dead_channels(scale, offset):
    samples = eeg(1) + offset + 900 * tone(1, 50)
    samples[:, :4] = 187_500
    assert list(understood(samples * (1e-6 / scale)).scales) == [scale] * 8


def test_millivolts_are_found_after_a_fitting_that_looked_like_microvolts():
    samples = np.vstack([1000 * eeg(60), eeg(31)]) * 1e-3
    assert understood(samples).scales[0] == 1e-3


@pytest.mark.parametrize(
    ("declared", "factor", "scale"),
    [("uV", 1e-6, 1), ("uV", 1e-3, 1e-3), ("V", 1, 1e-6), ("uV", 1e4, 1e-6), ("uV", 0.02, 1e-6)],
)
def test_a_declared_unit_stands_unless_it_is_impossible(declared, factor, scale):
    assert understood(eeg(8) * factor, Channel("", "", declared)).scales[0] == scale


@pytest.mark.parametrize(
    ("ch_type", "factor", "unit"),
    [("mag", 30, "fT"), ("mag", 3e-14, "T"), ("grad", 4, "fT/cm"), ("ecg", 0.01, "mV")],
)
def test_other_sensors(ch_type, factor, unit):
    assert understood(eeg(1) * factor, Channel("", ch_type)).units[0] == unit


def test_a_blank_takes_the_unit_beside_it_even_if_its_channel_is_dead():
    samples = np.column_stack([np.zeros(SFREQ), eeg(1, 2) * 1e-3])
    layout = understood(
        samples, [Channel("Fp1"), Channel("Fp2", "", "mV"), Channel("Cz", "", "mV")]
    )
    assert list(layout.scales) == [1e-3] * 3


def test_scaling_factors_are_the_size_of_one_count():
    factors = np.array([0.1, 0.5, 152.6])
    channels = [Channel("", "", "microvolts", str(factor)) for factor in factors]
    layout = understood((10 * eeg(2, 3) / factors).round(), channels)
    np.testing.assert_allclose(layout.scales, factors * 1e-6)
    assert layout.units == ("0.1 µV", "0.5 µV", "152.6 µV")


def test_reading_stops_once_the_header_is_borne_out():
    samples, stops = eeg(60), []

    def read(start, stop):
        stops.append(stop)
        return samples[start:stop]

    interpret(
        make_header("amp", "EEG", SFREQ, "float32", [Channel("Cz", "", "uV")] * 8), None, read
    )
    assert max(stops) <= 10 * SFREQ


def types_with(*columns, start=None):
    samples = np.column_stack([eeg(len(columns[0]) / SFREQ), *columns])
    if start is not None:
        samples[: len(start)] = start
    return understood(samples).info.get_channel_types()[8:]


K = np.arange(60.0 * SFREQ)
LATE_TRIGGER = np.where((K > 50 * SFREQ) & (K % 1000 < 10), 3.0, 0)


@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.parametrize("n_times", [1, 400, 40 * SFREQ])
def test_a_counter_is_found_after_lost_packets(value, n_times):
    assert types_with(K % 256, start=np.full((n_times, 9), value)) == ["misc"]


def test_a_counter_with_a_hole_in_every_second_is_found():
    assert types_with(np.where(K % 100 == 3, np.nan, K)) == ["misc"]


@pytest.mark.parametrize("rest", [0, -1, np.nan])
def test_a_trigger_that_is_silent_at_first(rest):
    trigger = np.where(LATE_TRIGGER, LATE_TRIGGER, rest)
    assert types_with(trigger) == ["stim"]
    assert types_with(trigger, eeg(60, 1)) == ["stim", "eeg"]


def test_zeros_are_unused_only_after_the_last_electrode_and_until_they_move():
    silent, late = np.zeros(len(K)), eeg(60, 1)[:, 0] * (K > 45 * SFREQ)
    assert types_with(silent, eeg(60, 1), silent, K, silent) == [
        "eeg",
        "eeg",
        "misc",
        "misc",
        "misc",
    ]
    assert types_with(late, silent) == ["eeg", "misc"]
    switched_off = understood(np.column_stack([eeg(60, 1), *[silent] * 7]))
    assert switched_off.info.get_channel_types() == ["eeg"] * 8
    named = understood(np.column_stack([eeg(60, 2), silent]), [Channel(f"E{k}") for k in range(3)])
    assert named.info.get_channel_types() == ["eeg"] * 3


def test_labels_for_the_eeg_may_include_an_electrode_that_is_switched_off():
    samples = np.column_stack([eeg(60, 2), np.zeros(len(K)), K, np.zeros(len(K))])
    layout = understood(samples, labels=["C3", "C4", "Cz"])
    assert layout.info.ch_names[:3] == ["C3", "C4", "Cz"]
    assert layout.info.get_channel_types() == ["eeg"] * 3 + ["misc"] * 2


@pytest.mark.parametrize("signal", [K % 100, 50.0 * (K % 250 < 125), np.full(len(K), 20.0)])
def test_an_electrode_that_starts_with_a_test_signal_is_an_electrode(signal):
    assert types_with(np.where(K < 40 * SFREQ, signal, eeg(60, 1)[:, 0]), K) == ["eeg", "misc"]


def test_an_accelerometer_is_found_after_the_cap_is_fitted_and_stays_when_shaken():
    shaken = (K < 10 * SFREQ) | (K > 30 * SFREQ)
    axes = np.array([0.03, -0.94, -0.33]) + RNG.normal(
        0, np.where(shaken, 0.8, 0.01)[:, None], (len(K), 3)
    )
    assert types_with(axes) == ["misc"] * 3
