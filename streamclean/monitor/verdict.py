"""The one state and sentence at the top of the page."""

from typing import NamedTuple

from streamclean.lsl.quality import Quality

_NAMED_BADS = 3


class Verdict(NamedTuple):
    state: str  # waiting, warming_up, cleaning or source_lost
    tone: str  # neutral, good, doubtful or bad
    detail: str


def judge(quality: Quality, source: str) -> Verdict:
    """What the operator should know first, while the cleaner is reporting."""
    if quality.state == "source lost":
        return Verdict("source_lost", "bad", f"No samples from {source}. Check the amplifier.")
    if quality.state not in ("warming up", "cleaning"):
        return Verdict("waiting", "neutral", f"The cleaner is waiting for samples from {source}.")
    state, values = quality.state.replace(" ", "_"), quality.values
    if values["dropout"]:
        return Verdict(state, "bad", "All channels have dropped out. Check the cable and ground.")

    problems = []
    # Those marked before the run are known to the operator already.
    failed = [f"{name} ({why})" for name, (why, _) in quality.bads.items() if why != "marked"]
    if failed:
        more = f" and {len(failed) - _NAMED_BADS} more" if len(failed) > _NAMED_BADS else ""
        problems.append(f"Check {', '.join(failed[:_NAMED_BADS])}{more}.")
    if values["muscle_active"]:
        problems.append("Muscle activity: ask the participant to relax.")
    if state == "warming_up":
        detail = " ".join(problems) or "Learning the artifacts. Not yet usable for feedback."
        return Verdict(state, "doubtful" if problems else "neutral", detail)
    if not values["usable"] and not values["muscle_active"]:
        return Verdict(state, "bad", " ".join(["Not usable for feedback.", *problems]))
    if problems:
        return Verdict(state, "doubtful", " ".join(problems))
    if not (values["bad_channels_on"] and values["muscle_on"]):
        return Verdict(state, "good", "No problem found, but not every check is on: see Stages.")
    return Verdict(state, "good", "The data are good.")
