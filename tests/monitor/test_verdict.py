import pytest

from streamclean.lsl.quality import SUMMARY, Quality
from streamclean.monitor.verdict import judge

WELL = dict.fromkeys(SUMMARY, 0) | {"usable": 1, "muscle_on": 1, "bad_channels_on": 1}
MANY = {f"E{number}": ("flat", 1) for number in range(5)}


@pytest.mark.parametrize(
    ("state", "values", "bads", "tone", "words"),
    [
        ("cleaning", {}, {}, "good", "The data are good."),
        ("cleaning", {}, {"C3": ("marked", 9)}, "good", "The data are good."),
        ("cleaning", {"muscle_on": 0}, {}, "good", "not every check is on"),
        ("cleaning", {}, {"C3": ("flat", 1)}, "doubtful", "Check C3 (flat)."),
        ("cleaning", {"usable": 0}, MANY, "bad", "E2 (flat) and 2 more"),
        ("cleaning", {"usable": 0, "muscle_active": 1}, {}, "doubtful", "relax"),
        ("cleaning", {"usable": 0, "dropout": 1}, {}, "bad", "dropped out"),
        ("warming up", {"usable": 0}, {}, "neutral", "Not yet usable"),
        ("source lost", {}, {}, "bad", "No samples from amp"),
        ("waiting", {}, {}, "neutral", "waiting for samples from amp"),
    ],
)
def test_the_banner_says_what_matters_most(state, values, bads, tone, words):
    verdict = judge(Quality(state, WELL | values, {}, bads, {}), "amp")
    assert (verdict.state, verdict.tone) == (state.replace(" ", "_"), tone)
    assert words in verdict.detail
