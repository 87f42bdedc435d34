import mne
import numpy as np
import pytest

from streamclean import Cleaner, Event, InputError, Settings, clean_raw, simulate
from streamclean.batch.annotations import spans


@pytest.fixture(scope="module")
def raw():
    failures = [("C3", "flat", 22), ("P4", "flat", 14, 20)]
    raw = simulate(duration=34, sfreq=250, blink_rate=30, failures=failures)
    return raw.crop(1)  # so that the first sample is not sample 0


@pytest.fixture(scope="module")
def live(raw):
    with Cleaner(raw.info) as cleaner:
        return cleaner.process(raw.get_data()), cleaner.profile()


def onsets(raw, description):
    return raw.annotations.onset[raw.annotations.description == description] - raw.first_time


@pytest.mark.parametrize("date", [None, 1.7e9])
def test_equals_the_cleaner_and_annotates_its_events(raw, live, date):
    source = raw.copy().set_meas_date(date)
    cleaned, (output, _) = clean_raw(source), live
    np.testing.assert_array_equal(cleaned.get_data(), output.data)
    assert not np.array_equal(output.data, raw.get_data())
    np.testing.assert_array_equal(source.get_data(), raw.get_data())
    assert (source.info["bads"], len(source.annotations)) == ([], len(raw.annotations))
    np.testing.assert_allclose(onsets(cleaned, "true/blink"), onsets(raw, "true/blink"))
    for kind, text in [("blink",) * 2, ("heartbeat",) * 2, ("muscle_start", "BAD_muscle")]:
        samples = [event.sample for event in output.events if event.kind == kind]
        assert samples
        np.testing.assert_allclose(250 * onsets(cleaned, text), sorted(samples))


def test_a_channel_that_recovers_is_annotated_but_not_marked(raw):
    cleaned = clean_raw(raw)
    assert cleaned.info["bads"] == ["C3"]
    failures = [a for a in cleaned.annotations if a["description"] == "channel_failure/flat"]
    assert [a["ch_names"] for a in failures] == [("P4",), ("C3",)]
    ends = [a["onset"] + a["duration"] for a in failures]
    assert 20 <= ends[0] < ends[1] == pytest.approx(34)


@pytest.mark.parametrize("how", ["two passes", "two passes, frozen", "profile"])
def test_the_first_blink_is_cleaned_too(raw, live, how):
    options = {"profile": live[1]} if how == "profile" else {"two_pass": True}
    cleaned = clean_raw(raw, Settings(freeze="frozen" in how), **options)
    peak = round(250 * onsets(raw, "true/blink")[0])

    def height(recording):
        return np.ptp(recording.get_data("Fp1", max(0, peak - 50), peak + 50))

    np.testing.assert_array_equal(live[0].data[:, peak], raw.get_data()[:, peak])
    assert height(cleaned) < 0.5 * height(raw)


def test_microvolts_come_back_as_microvolts(raw, live):
    given = 1e6 * raw.get_data()
    cleaned = clean_raw(mne.io.RawArray(given, raw.info)).get_data()
    np.testing.assert_allclose(cleaned, 1e6 * live[0].data, atol=1e-3)
    np.testing.assert_array_equal(cleaned[:, :250], given[:, :250])


def test_the_info_says_what_was_done(raw):
    settings = Settings(highpass=1, lowpass=40, average_reference=True)
    info = clean_raw(raw.copy().crop(0, 2), settings).info
    assert (info["highpass"], info["lowpass"], info["custom_ref_applied"]) == (1, 40, 1)
    assert '{"highpass": 1.0, "lowpass": 40.0, "average_reference": true}' in info["description"]


def test_own_marks_stay_apart_from_ours(raw):
    cleaned = clean_raw(raw.copy().set_annotations(mne.Annotations([3], [0], ["blink"])))
    assert list(onsets(cleaned, "blink")) == [3]
    assert len(onsets(cleaned, "blink/streamclean")) > 5


def test_two_passes_over_a_lead_alone(raw):
    cleaned = clean_raw(raw.copy().pick("ECG"), two_pass=True)
    np.testing.assert_array_equal(cleaned.get_data(), raw.get_data("ECG"))
    assert len(onsets(cleaned, "heartbeat")) > 25


def test_a_span_that_never_ends_lasts_to_the_end():
    events = [Event("muscle_start", 1, 2), Event("dropout_start", 3, 4), Event("muscle_end", 5, 6)]
    assert list(spans(events, 9)) == [(events[0], 5), (events[1], 9)]


def test_a_path_is_not_a_raw():
    with pytest.raises(InputError, match="raw is a str"):
        clean_raw("a.fif")


def test_settings_can_be_keywords(raw):
    short = raw.copy().crop(0, 2)
    expected = clean_raw(short, Settings(highpass=1, lowpass=40)).get_data()
    cleaned = clean_raw(short, Settings(highpass=5, lowpass=40), highpass=1)
    np.testing.assert_array_equal(cleaned.get_data(), expected)
    for keywords, cause in [
        ({"hipass": 1}, "did you mean 'highpass'"),
        ({"highpass": -1}, "highpass is -1"),
        ({"annotations": False}, "expected 'all'"),
        ({"verbose": "loud"}, "verbose is 'loud'"),
    ]:
        with pytest.raises(InputError, match=cause):
            clean_raw(short, **keywords)


def test_added_annotations_are_said_to_renumber_events_and_can_be_left_out(raw, capsys):
    source = raw.copy().set_annotations(mne.Annotations([3, 5], 0, ["go", "stop"]))
    assert mne.events_from_annotations(clean_raw(source))[1]["go"] > 1
    assert "events_from_annotations" not in capsys.readouterr().out
    clean_raw(source, verbose=True)
    assert "events_from_annotations" in capsys.readouterr().out
    kept = clean_raw(source, annotations="bad")
    assert "BAD_muscle" in kept.annotations.description
    assert mne.events_from_annotations(kept)[1] == {"go": 1, "stop": 2}
    assert list(clean_raw(source, annotations="none").annotations.description) == ["go", "stop"]


def test_an_electrode_can_have_two_warnings_at_once():
    mains, drift = (Event("electrode_warning", 1, 1, "Cz", why) for why in ("mains", "drift"))
    events = [mains, drift, Event("electrode_ok", 5, 5, "Cz", "mains")]
    assert list(spans(events, 9)) == [(mains, 5), (drift, 9)]
