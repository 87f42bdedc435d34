"""No delay, one answer, no harm, and damage that stays local."""

from functools import cache

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from streamclean import Cleaner
from tests.support.cleaning import case, feed

EVERYTHING = {"repair": True, "highpass": 0.5, "notch": 50, "average_reference": True}


@cache
def eventful():
    """A recording that puts every stage to work, and its result in one chunk."""
    eeg = case(duration=24, muscle=1, mains=1, offsets=1, failures=(("C3", "noisy", 6, 12),))
    data = eeg.dirty.copy()
    data[:, eeg.at(16, 16.5)] = np.nan
    return eeg.info, data, feed(eeg.info, data, [data.shape[1]], **EVERYTHING)


def assert_same(run, other):
    assert_array_equal(run.data, other.data)
    assert_array_equal(run.muscle, other.muscle)
    assert run.events == other.events


def test_the_eventful_recording_has_every_kind_of_event_in_order():
    run = eventful()[2]
    assert len({event.kind for event in run.events}) == 8
    reported = [event.reported for event in run.events]
    assert reported == sorted(reported)
    assert all(0 <= event.sample <= event.reported for event in run.events)
    assert run.cleaner.projs


@settings(max_examples=12)
@given(sizes=st.lists(st.integers(0, 400), min_size=1, max_size=6).filter(lambda s: sum(s) > 9))
def test_any_split_gives_the_same_bits(sizes):
    info, data, whole = eventful()
    assert_same(feed(info, data, sizes, **EVERYTHING), whole)


def test_each_sample_and_event_comes_in_its_own_call_whatever_is_asked_between():
    info, data, whole = eventful()
    with Cleaner(info, whole.cleaner.settings) as cleaner:
        for now in range(data.shape[1]):
            out = cleaner.process(data[:, now : now + 1])
            assert np.array_equal(out.data[:, 0], whole.data[:, now], equal_nan=True)
            assert all(event.reported == now for event in out.events)
            if now % 333 == 0:
                cleaner.profile(), cleaner.status(), cleaner.projs


def test_no_sample_depends_on_a_later_one():
    info, data, whole = eventful()
    cut = 5013
    early = feed(info, np.hstack([data[:, :cut], -3 * data[:, cut:]]), **EVERYTHING)
    assert_array_equal(early.data[:, :cut], whole.data[:, :cut])


def test_meg_does_not_depend_on_the_split_or_on_blas_threads():
    meg = case("meg", 40, eog=False, ecg=False)
    runs = []
    for n_threads, sizes in [(1, [5000]), (2, [0, 7, 90])]:
        with threadpool_limits(n_threads, "blas"):
            before = threadpool_info()
            runs.append(feed(meg.info, meg.dirty[:, meg.at(0, 22)], sizes))
            assert threadpool_info() == before
    assert runs[0].cleaner.projs
    assert_same(*runs)


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, np.float32])
def test_the_chunk_is_left_alone_and_the_output_is_the_callers(layout):
    eeg = case()
    chunk = layout(eeg.dirty[:, eeg.at(0, 20)])
    original = chunk.copy()
    with Cleaner(eeg.info) as cleaner:
        first = cleaner.process(chunk).data
        kept = first.copy()
        cleaner.process(chunk)
    assert_array_equal(chunk, original)
    assert_array_equal(first, kept)
    assert_array_equal(first, feed(eeg.info, original.astype(float)).data)


@pytest.mark.parametrize("sfreq", [128, 1000])
@pytest.mark.parametrize("ch_types", [["eeg"] * 16 + ["eog", "ecg"], ["mag"] * 24, ["eeg"] * 8])
def test_noise_gives_no_event_and_comes_out_unchanged(ch_types, sfreq):
    noise = 1e-5 * np.random.default_rng(sfreq).normal(size=(len(ch_types), 60 * sfreq))
    run = feed(mne.create_info(len(ch_types), sfreq, ch_types), noise)
    assert run.events == []
    assert_array_equal(run.data, noise)


@pytest.mark.parametrize("kind", ["eeg", "meg"])
def test_brain_activity_alone_comes_out_unchanged(kind):
    quiet = case(kind, 40, eog=False, ecg=False)
    run = feed(quiet.info, quiet.ideal)
    assert run.events == []
    assert_array_equal(run.data, quiet.ideal)


def test_leads_and_other_channels_pass_through_whatever_the_settings():
    eeg = case()
    names = [*eeg.info.ch_names, "Trigger", "Counter", "skin"]
    info = mne.create_info(names, eeg.sfreq, ["eeg"] * (len(names) - 1) + ["gsr"])
    ramp = np.arange(eeg.dirty.shape[1], dtype=float)
    data = np.vstack([eeg.dirty, ramp % 500 == 0, ramp, np.nan * ramp])
    run = feed(info, data, exclude=["cz"], **EVERYTHING)
    untouched = [names.index(name) for name in ["Cz", "EOG", "ECG", *names[-3:]]]
    assert_array_equal(run.data[untouched], data[untouched])
    assert run.cleaner.projs


def test_offsets_change_nothing_but_the_offsets():
    eeg = case()
    offsets = np.random.default_rng(0).uniform(-0.06, 0.06, (len(eeg.dirty), 1))
    plain, shifted = (feed(eeg.info, eeg.dirty + x).data for x in (0, offsets))
    np.testing.assert_allclose(shifted - offsets, plain, atol=1e-9)


@pytest.mark.parametrize("options", [{}, EVERYTHING])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e6, 1e-3])
def test_a_damaged_sample_reaches_no_other(value, options):
    eeg = case()
    data, place = eeg.dirty.copy(), (eeg.row("Fp1"), round(40.3 * eeg.sfreq))
    data[place] = value
    usual, run = feed(eeg.info, eeg.dirty, **options), feed(eeg.info, data, **options)
    assert not np.abs(run.data[place]) < 0.8e-3
    run.data[place] = usual.data[place]
    assert np.abs(run.data - usual.data).max() < 8e-6
    assert np.abs(run.muscle - usual.muscle).max() < 1
    assert run.events == usual.events


@pytest.mark.parametrize("filler", [0.0, np.nan, "last"])
def test_a_dropout_is_one_event_passes_through_and_spoils_nothing(filler):
    eeg = case(offsets=1, mains=1)
    data, out = eeg.dirty.copy(), eeg.at(20, 26)
    data[:, out] = data[:, [out.start]] if filler == "last" else filler
    run = feed(eeg.info, data)
    others = [event for event in run.events if event.kind not in ("blink", "heartbeat")]
    assert [event.kind for event in others] == ["dropout_start", "dropout_end"]
    np.testing.assert_allclose([e.sample / eeg.sfreq for e in others], [20, 26], atol=0.11)
    assert_array_equal(run.data[:, eeg.at(20.11, 26)], data[:, eeg.at(20.11, 26)])
    run.data[:, out] = eeg.ideal[:, out]
    assert eeg.removed(run.data, 32) > eeg.removed(feed(eeg.info, eeg.dirty).data, 32) - 1
