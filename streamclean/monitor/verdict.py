"""The one state and sentence at the top of the page, and the alerts beneath it."""

from typing import NamedTuple

from streamclean.lsl.quality import Quality, QualityLayout
from streamclean.monitor.sensors import warnings_of
from streamclean.online.results import ADVICE
from streamclean.wording import a_few, signal_loss_warning

_PASSING = ("muscle", "artifact")  # These come and go in any session.
_MOST = 0.5  # of the power. The heart's projector takes a third in MEG, which only gets an alert.
_RECORDING_TROUBLE = {
    "slow": "The disk is too slow for the recording: close programs that use it.",
    "failed": "The recording is not being written: free some space on the disk.",
}


class Verdict(NamedTuple):
    state: str  # waiting, warming_up, cleaning or source_lost
    tone: str  # neutral, good, doubtful or bad
    detail: str
    title: str = "Waiting"


def stopped(why: str = "") -> Verdict:
    detail = f"The cleaner has stopped: nothing is being cleaned. {why}".strip()
    return Verdict("waiting", "bad", detail, "Run ended")


def judge(quality: Quality, source: str) -> Verdict:
    """What the operator should know first, while the cleaner is reporting."""
    if quality.state == "source lost":
        return Verdict("source_lost", "bad", ADVICE["no_source"], "Source lost")
    if quality.state not in ("warming up", "cleaning"):
        return Verdict("waiting", "neutral", f"The cleaner is waiting for samples from {source}.")
    state, reason, values = quality.state.replace(" ", "_"), quality.reason, quality.values
    check = _to_check(quality)
    if reason == "warming_up":
        detail = f"{ADVICE[reason]} {check}".strip()
        return Verdict(state, "doubtful" if check else "neutral", detail, "Warming up")
    if reason or values["usable"] != 1:
        detail = ADVICE.get(reason or "unknown", "The cleaner gives no reason.")
        if reason == "electrode":
            detail = f"{detail} {check}".strip()
        return Verdict(state, "doubtful" if reason in _PASSING else "bad", detail, "Not usable")
    if check:
        return Verdict(state, "doubtful", check, "Cleaning")
    if lost := [name for name, share in quality.signal_loss.items() if share > _MOST]:
        return Verdict(
            state, "doubtful", f"Most of the signal is lost at {a_few(lost)}.", "Cleaning"
        )
    if not (values["bad_channels_on"] and values["muscle_on"]):
        detail = "No problem found, but not every check is on: see Stages."
        return Verdict(state, "good", detail, "Cleaning")
    return Verdict(state, "good", ADVICE[""], "Cleaning")


def alerts(quality: Quality, layout: QualityLayout, recording_message: str) -> list[dict[str, str]]:
    """What lasts, and must be seen whatever the state. `recording_message` is the run's, if any."""
    found = []
    if trouble := _RECORDING_TROUBLE.get(quality.recording):
        tone = "bad" if quality.recording == "failed" else "doubtful"
        found.append({"tone": tone, "text": recording_message or trouble})
    if quality.signal_loss:
        text = signal_loss_warning(quality.signal_loss, layout.projector)
        found.append({"tone": "doubtful", "text": text})
    return found


def _to_check(quality: Quality) -> str:
    """The channels that need a hand. The operator knows of those that are marked."""
    problems = {name: why for name, (why, _) in quality.bads.items() if why != "marked"}
    for name in quality.scores:
        if name not in quality.bads and (warnings := warnings_of(name, quality)):
            problems[name] = ", ".join(warnings)
    named = [f"{name} ({why})" for name, why in problems.items()]
    return f"Check {a_few(named)}." if named else ""
