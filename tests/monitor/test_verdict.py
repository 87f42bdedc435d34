import math

import pytest

from streamclean.lsl.quality import SUMMARY, Quality
from streamclean.monitor.sensors import describe_sensor
from streamclean.monitor.verdict import judge
from streamclean.online.results import ADVICE, BAD_REASONS, UNUSABLE_REASONS, WARNING_REASONS

WELL = dict.fromkeys(SUMMARY, 0) | {"usable": 1, "muscle_on": 1, "bad_channels_on": 1}
MANY = {f"E{number}": ("flat", 1) for number in range(5)}


def quality(state="cleaning", values=(), score=0.1, bads=(), reason="", **more):
    values = WELL | {"usable": int(not reason)} | dict(values)
    return Quality(state, values, {"C3": score}, dict(bads), {}, reason, **more)


@pytest.mark.parametrize(
    ("given", "tone", "words"),
    [
        (quality(), "good", "The data are good."),
        (quality(bads={"C3": ("marked", 9)}), "good", "The data are good."),
        (quality(values={"muscle_on": 0}), "good", "not every check is on"),
        (quality(bads={"C3": ("flat", 1)}), "doubtful", "Check C3 (flat)."),
        (quality(warnings={"C3": ("mains", "drift")}), "doubtful", "Check C3 (mains, drift)."),
        (quality(noise={"C3": 20e-6}), "doubtful", "Check C3 (noise)."),
        (quality(signal_loss={"C3": 0.9}), "doubtful", "lost at C3."),
        (quality(signal_loss={"C3": 0.3}), "good", "The data are good."),
        (quality(reason="electrode", bads=MANY), "bad", "E2 (flat) and 2 more"),
        (quality(reason="muscle"), "doubtful", "relax"),
        (quality(reason="unknown"), "bad", "no reason"),
        (quality(values={"usable": math.nan}), "bad", "no reason"),
        (quality("warming up", reason="warming_up"), "neutral", "learning"),
        (quality("warming up", reason="reference"), "bad", "reference"),
        (quality("source lost"), "bad", "No samples"),
        (quality("waiting"), "neutral", "waiting for samples from amp"),
    ],
)
def test_the_banner_says_what_matters_most(given, tone, words):
    verdict = judge(given, "amp")
    assert (verdict.state, verdict.tone) == (given.state.replace(" ", "_"), tone)
    assert words in verdict.detail


@pytest.mark.parametrize("reason", UNUSABLE_REASONS[1:])
def test_what_is_not_usable_is_never_good_and_comes_with_its_remedy(reason):
    verdict = judge(quality(reason=reason), "amp")
    assert verdict.tone != "good"
    assert verdict.title != "Cleaning"
    assert verdict.detail == ADVICE[reason]


@pytest.mark.parametrize(
    ("given", "state"),
    [
        (quality(), "good"),
        (quality(score=0.8), "doubtful"),
        (quality(noise={"C3": 20e-6}), "doubtful"),
        (quality(score=math.nan), "unknown"),
        (quality(values={"bad_channels_on": 0}), "unknown"),
        (quality(reason="no_contact"), "unknown"),
        (quality("source lost"), "unknown"),
        (quality(bads={"C3": ("marked", 1)}), "marked"),
    ],
)
def test_a_sensor_is_good_only_if_it_has_been_judged_so(given, state):
    assert describe_sensor("C3", "eeg", given)["state"] == state


def test_each_fault_of_an_electrode_has_a_remedy_of_its_own():
    faults = [quality(bads={"C3": (reason, 1)}) for reason in (*BAD_REASONS[1:], "unknown")]
    faults += [quality(warnings={"C3": (reason,)}) for reason in WARNING_REASONS]
    assert len({describe_sensor("C3", "eeg", fault)["advice"] for fault in faults}) == len(faults)
