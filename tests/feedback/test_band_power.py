import mne
import numpy as np
import pytest

from streamclean import Cleaner, Event, InputError, Output, simulate
from streamclean.feedback.band_power import BandPower
from streamclean.feedback.bands import Bands

SFREQ = 250
TIMES = np.arange(20 * SFREQ) / SFREQ


def tone(frequency, amplitude=20e-6):
    return amplitude * np.sin(2 * np.pi * frequency * TIMES)


def during(start, stop):
    return (start <= TIMES) & (stop > TIMES)


def measured(first, bands="theta,alpha,beta", gated=None, unusable=None, events=(), chunk=37):
    """Readings of an output that is made up: `first` on Fz, and a 10 Hz tone on Pz."""
    with Cleaner(mne.create_info(["Fz", "Pz"], SFREQ, "eeg")) as cleaner:
        meter = BandPower(cleaner, bands)
    data, never = np.array([first, tone(10)]), np.zeros(len(TIMES), bool)
    gated, unusable = (never if mask is None else mask for mask in (gated, unusable))
    readings = []
    for start in range(0, len(TIMES), chunk):
        part = slice(start, start + chunk)
        due = [event for event in events if part.start <= event.reported < part.stop]
        reasons = unusable[part].astype(np.uint8)
        readings += meter.process(Output(data[:, part], TIMES[part], due, gated[part], reasons))
    samples, power, usable, values = map(np.array, zip(*readings, strict=True))
    return samples / SFREQ, power, usable, values


def test_a_rhythm_shows_in_its_band_in_true_units_whatever_the_offset_and_mains():
    hum = tone(50, 300e-6) + tone(60, 300e-6)
    times, power, usable, values = measured(0.07 + hum + tone(10) + tone(20, 10e-6))
    assert len(times) == 200
    assert usable[times > 1].all()
    np.testing.assert_allclose(power[times > 4, 1:, 0] / [200e-12, 50e-12], 1, atol=0.07)
    assert power[times > 4, 0, 0].max() < 0.02 * 200e-12
    np.testing.assert_allclose(values[1:], 1e12 * power[1:])


@pytest.mark.parametrize(("row", "frequency"), [(0, 6), (1, 10), (2, 20)])
def test_half_of_a_change_shows_within_half_a_second(row, frequency):
    times, power, _, _ = measured(tone(frequency) * during(10, 20))
    assert 10 < times[np.argmax(power[:, row, 0] > 100e-12)] <= 10.5


def test_readings_have_the_same_bits_for_any_chunking():
    raw = simulate("eeg", 30, SFREQ, failures=[("Oz", "flat", 15)])
    data, results = raw.get_data(), []
    data[3, 4000] = np.nan
    for chunk in (7, 1000):
        with Cleaner(raw.info) as cleaner:
            meter = BandPower(cleaner, Bands("usual,theta/beta", baseline=2))
            pieces = (data[:, start : start + chunk] for start in range(0, data.shape[1], chunk))
            results.append([r for piece in pieces for r in meter.process(cleaner.process(piece))])
    np.testing.assert_equal(*results)
    assert {reading.usable for reading in results[0]} == {False, True}
    assert np.isnan(results[0][-1].values[:, meter.channels.index("Oz")]).all()


def test_the_estimate_is_held_through_a_gate_but_not_for_ever():
    gated = during(5, 5.5) | during(10, 15)
    times, power, usable, _ = measured(np.where(gated, 0, tone(6)), gated=gated)
    np.testing.assert_allclose(power[times > 3, 0, 0], 200e-12, rtol=0.25)
    assert usable[(times > 1) & (times < 11.9)].all()
    assert not usable[(times > 12.2) & (times < 15)].any()
    assert usable[times > 16].all()
    _, power, usable, _ = measured(np.where(gated, 0, tone(6)), Bands("theta", hold=False), gated)
    assert power[(times > 5) & (times < 6), 0, 0].min() < 100e-12
    assert usable[times > 1].all()


def test_no_usable_reading_has_a_trace_of_unusable_samples():
    clench = during(8, 10)
    signal = tone(20, 5e-6) + clench * tone(22, 100e-6)
    times, power, usable, _ = measured(signal, unusable=clench)
    assert power[usable, 2, 0].max() < 1.1 * 12.5e-12
    assert not usable[(times > 8) & (times < 10)].any()
    assert usable[times > 10.8].all()


@pytest.mark.parametrize("damage", [np.nan, np.inf, 1e30, 0.01])
@pytest.mark.parametrize("length", [1, 40])
def test_damage_leaves_no_trace(damage, length):
    signal = tone(10)
    signal[2010 : 2010 + length] = damage
    times, power, _, _ = measured(signal)
    np.testing.assert_allclose(power[times > 3, 1], 200e-12, rtol=0.1)


def test_a_bad_channel_has_no_values_and_ends_usable_if_it_was_chosen():
    events = [
        Event("bad_channel", 900, 1000, "Fz", "noisy"),
        Event("good_channel", 2000, 2000, "Fz"),
    ]
    times, _, usable, values = measured(tone(10), events=events)
    bad = (times >= 4) & (times < 8)
    np.testing.assert_array_equal(np.isnan(values[1:, 0, 0]), bad[1:])
    assert usable[times > 1].all()
    _, power, usable, _ = measured(tone(10), Bands(channels=["fz"]), events=events)
    assert power.shape[1:] == (5, 1)
    np.testing.assert_array_equal(usable[times > 1], ~bad[times > 1])


def test_ratios_and_values_relative_to_a_baseline_that_reset_takes_anew():
    signal = tone(6) * (1 + during(8, 20)) + tone(20, 10e-6)
    bands = Bands("theta/beta", baseline=4)
    reset = Event("command", 13 * SFREQ, 13 * SFREQ, None, "reset")
    times, _, usable, values = measured(signal, bands, events=[reset])
    assert not usable[times < 4].any()
    np.testing.assert_allclose(values[75, :, 0], [200, 50, 4, 1, 1, 1], rtol=0.08)
    np.testing.assert_allclose(values[125, :, 0], [800, 50, 16, 4, 1, 4], rtol=0.08)
    assert not usable[(times > 13) & (times < 16.8)].any()
    np.testing.assert_allclose(values[-1, 3:, 0], 1, rtol=0.08)


def test_bands_and_channels_have_to_fit_the_source():
    with Cleaner(mne.create_info(["Fz", "EOG"], 64, ["eeg", "eog"])) as cleaner:
        assert BandPower(cleaner).names == ["delta", "theta", "alpha", "beta"]
        with pytest.raises(InputError, match="half the sampling rate"):
            BandPower(cleaner, "gamma")
        with pytest.raises(InputError, match="not a sensor"):
            BandPower(cleaner, Bands(channels=["EOG"]))
        with pytest.raises(InputError, match="process has returned"):
            BandPower(cleaner).process(np.zeros((2, 10)))
