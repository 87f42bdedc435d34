import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from streamclean import BeatFinder, Cleaner, Event, InputError, Settings
from tests.support.cleaning import case, f1, feed


def operate(info, data, script, size=100, **arguments):
    """Call `script[sample](cleaner)` on the way. Gives the cleaner, data, usable and events."""
    edges = sorted({*range(0, data.shape[1], size), *script})
    outputs = []
    with Cleaner(info, **arguments) as cleaner:
        for start, stop in zip(edges, [*edges[1:], None], strict=True):
            script.get(start, lambda _: None)(cleaner)
            outputs.append(cleaner.process(data[:, start:stop]))
    cleaned, usable = (np.hstack([getattr(o, k) for o in outputs]) for k in ("data", "usable"))
    return cleaner, cleaned, usable, [event for output in outputs for event in output.events]


def replaying(events):
    def at(sample):
        return lambda cleaner: [cleaner.replay(e) for e in events if e.reported == sample]

    return {event.reported: at(event.reported) for event in events}


@pytest.mark.parametrize("checks", [True, False])
def test_a_marked_channel_passes_through_from_the_sample_that_the_event_names(checks):
    eeg = case()
    script = {5003: lambda c: c.mark_bad("f3"), 9000: lambda c: c.mark_good("F3")}
    settings = Settings(bad_channels=checks)
    cleaner, cleaned, _, events = operate(eeg.info, eeg.dirty, script, settings=settings)
    bad, good = cleaner.commands
    assert bad == Event("command", 5208, 5003, "F3", "mark_bad")
    assert [e[:1] + e[3:] for e in events if e.channel == "F3"] == [
        ("command", "F3", "mark_bad"),
        ("bad_channel", "F3", "marked"),
        ("command", "F3", "mark_good"),
        ("good_channel", "F3", None),
    ]
    row, span = eeg.row("F3"), slice(bad.sample, good.sample)
    assert_array_equal(cleaned[:, : bad.sample], feed(eeg.info, eeg.dirty).data[:, : bad.sample])
    assert_allclose(cleaned[row, span], eeg.dirty[row, span], atol=1e-7)  # A gate dies away.
    assert eeg.removed(cleaned, 45, picks=[row]) > 8
    assert cleaner.bads == []


def test_a_session_is_replayed_to_the_bit_in_other_chunks():
    eeg = case()
    script = {
        0: lambda c: c.mark_bad("O1"),
        3001: lambda c: (c.freeze(), c.mark_bad("Fp1")),
        5000: lambda c: c.freeze(False),
        6007: lambda c: c.info["bads"].remove("Fp1"),
        7000: lambda c: c.profile(),
        8000: lambda c: c.reset(),
    }
    cleaner, *first = operate(eeg.info, eeg.dirty, script)
    _, *again = operate(eeg.info, eeg.dirty, replaying(cleaner.commands), size=777)
    assert len(cleaner.commands) == 6
    assert_array_equal(first[0], again[0])
    assert_array_equal(first[1], again[1])
    assert first[2] == again[2]


def test_bads_can_be_given_in_settings_in_info_or_by_command():
    eeg = case()
    data = eeg.dirty[:, :6000]
    expected = feed(eeg.info, data, bads=("c3",))
    assert expected.cleaner.info["bads"] == expected.cleaner.bads == ["C3"]
    assert_array_equal(expected.data[eeg.row("C3")], data[eeg.row("C3")])
    for mark in (lambda c: c.mark_bad("C3"), lambda c: c.info["bads"].append("C3")):
        assert_array_equal(operate(eeg.info, data, {0: mark})[1], expected.data)
    assert eeg.info["bads"] == []


def test_a_marked_lead_is_not_listened_to():
    eeg = case()
    events = operate(eeg.info, eeg.dirty, {5000: lambda c: c.mark_bad("EOG")})[3]
    leads = [(e.sample > 5250, e.channel == "EOG") for e in events if e.kind == "blink"]
    assert (False, True) in leads
    assert (True, False) in leads
    assert (True, True) not in leads


@pytest.mark.parametrize(("reason", "bads"), [("noisy", []), ("flat", ["C3"])])
def test_the_operator_overrules_a_comparison_but_not_a_dead_sensor(reason, bads):
    eeg = case(failures=(("C3", reason, 20),))
    cleaner = operate(eeg.info, eeg.dirty, {8000: lambda c: c.mark_good("C3")})[0]
    assert cleaner.bads == bads


def test_a_freeze_keeps_the_patterns_and_a_reset_forgets_them():
    eeg, seen = case(), {}

    def look(cleaner):
        vectors = [proj["data"]["data"].tolist() for proj in cleaner.projs]
        seen[cleaner.n_samples] = vectors, cleaner.status()

    script = dict.fromkeys([6500, 9000, 9500, 14900], look)
    operate(eeg.info, eeg.dirty, script | {5000: Cleaner.freeze, 9001: Cleaner.reset})
    assert seen[6500][0] == seen[9000][0] != []
    assert [status.frozen for _, status in seen.values()] == [True, True, False, False]
    assert (seen[9500][0], seen[9500][1].reason) == ([], "warming_up")
    assert seen[14900][0]


def test_a_wrong_command_is_explained_and_leaves_no_trace():
    with Cleaner(case().info) as cleaner:
        with pytest.raises(InputError, match="did you mean 'Fp1'"):
            cleaner.mark_bad("Fp11")
        with pytest.raises(InputError, match="is a list; expected str"):
            cleaner.mark_bad(["Fp1"])
        with pytest.raises(InputError, match="cannot be replayed"):
            cleaner.replay(Event("blink", 0, 0))
        with pytest.raises(InputError, match="make it with outside_ecg"):
            cleaner.add_heartbeats([5])
    with pytest.raises(InputError, match="closed"):
        cleaner.reset()
    assert cleaner.commands == cleaner.bads == []


def test_beats_from_a_chest_strap_teach_the_pattern_and_are_replayed():
    eeg = case(blinks=0, heartbeats=3)
    strap = signal.resample_poly(eeg.dirty[eeg.row("ECG")], 130, 250) * 1e6 + 500
    info, data, finder = mne.pick_info(eeg.info, range(32)), eeg.dirty[:32], BeatFinder(130)

    def packet(cleaner):  # Every other one is ahead of the EEG.
        stop = cleaner.n_samples * 130 // 250 + 100 * (cleaner.n_samples % 250 == 0)
        beats = finder.process(strap[finder.n_samples : stop])
        cleaner.add_heartbeats(np.round(beats * 250 / 130).astype(int))

    script = dict.fromkeys(range(0, 15000, 125), packet)
    cleaner, cleaned, _, events = operate(info, data, script, outside_ecg="strap")
    beats = [event for event in events if event.kind == "heartbeat"]
    assert f1(eeg.times("heartbeat"), np.array([e.sample / 250 for e in beats]), 0.03) > 0.95
    assert {event.channel for event in beats} == {"strap"}
    assert cleaner.status().pulse == pytest.approx(len(eeg.times("heartbeat")), rel=0.1)
    with_lead = eeg.removed(feed(eeg.info, eeg.dirty).data, 30)
    assert eeg.removed(np.vstack([cleaned, eeg.dirty[32:]]), 30) > max(1, with_lead - 0.5)
    _, again, _, same = operate(info, data, replaying(beats), size=999, outside_ecg="strap")
    assert_array_equal(again, cleaned)
    assert same == events


def test_a_beat_with_a_wild_stamp_does_not_block_the_next():
    eeg = case()
    with Cleaner(eeg.info, outside_ecg="strap") as cleaner:
        cleaner.add_heartbeats([-5, 100, 10**9, 300, 299])
        events = cleaner.process(eeg.dirty[:, :500]).events
    assert [event.sample for event in events if event.kind == "heartbeat"] == [100, 300]


def test_an_output_is_still_a_tuple_of_three():
    eeg = case()
    with Cleaner(eeg.info) as cleaner:
        output = cleaner.process(eeg.dirty[:, :6000])
    data, _, _ = output
    for copy in (pickle.loads(pickle.dumps(output)), output._replace(events=[])):
        assert_array_equal(copy.data, data)
        assert_array_equal(copy.usable, output.usable)
    assert not output.usable[0]
    assert output.usable[-1] == cleaner.status().usable
