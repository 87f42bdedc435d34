"""Each sensor's and lead's state, and what to do about it while the cap is fitted."""

from typing import Any

from streamclean.lsl.quality import Quality
from streamclean.monitor.json_numbers import finite
from streamclean.wording import WARNING_ADVICE

_DOUBTFUL = 0.7  # of the score at which a check fails
_POOR_NOISE = 15e-6  # V; EEG has 1 to 8 µV in the band that is measured, and fails from 25
# While all sensors share a fault, comparing them says nothing of any one.
_SHARED_FAULTS = ("dropout", "no_contact", "reference", "clipped", "no_signal")
_ELECTRODE_ADVICE = {
    "flat": "No signal: check its plug and its wire.",
    "railed": "At the amplifier's limit: put it back on the skin, with gel or water.",
    "non-finite": "The amplifier sends no values for it: check its channel settings.",
    "noisy": "Part the hair, add gel or water, and keep its wire still.",
    "unpredictable": "Unlike its neighbours: check its contact, its place and its plug.",
    **WARNING_ADVICE,
    "noise": "Relax the muscles beneath it, or improve its contact.",
    "unsteady": "Close to failing: check its contact.",
}
_OTHER_ADVICE = {
    **dict.fromkeys(("mag", "grad"), "Reset or retune the sensor, or mark it bad."),
    **dict.fromkeys(("eog", "ecg"), "Check both electrodes of this lead, and its plug."),
}


def describe_sensor(name: str, role: str, quality: Quality) -> dict[str, Any]:
    """`state` is good, doubtful, bad, marked or unknown; the levels are in SI units."""
    state, problems = _judge(name, role, quality)
    advice = ""
    if state in ("bad", "doubtful"):
        advice = _OTHER_ADVICE.get(role) or _ELECTRODE_ADVICE.get(problems[0], "Check its contact.")
    levels = {"mains": quality.mains, "drift": quality.drift, "noise": quality.noise}
    return {"state": state, "problems": problems, "advice": advice} | {
        level: finite(values.get(name), digits=None) for level, values in levels.items()
    }


def warnings_of(name: str, quality: Quality) -> list[str]:
    """What is poor about a sensor, though it is not bad."""
    # A bridge comes first: more gel, the remedy for the others, makes it worse.
    warnings = sorted(quality.warnings.get(name, ()), key=lambda why: why != "bridged")
    is_rough = quality.noise.get(name, 0.0) >= _POOR_NOISE and quality.reason not in _SHARED_FAULTS
    return [*warnings, "noise"] if is_rough and name not in quality.bads else warnings


def _judge(name: str, role: str, quality: Quality) -> tuple[str, list[str]]:
    warnings = warnings_of(name, quality)
    if name in quality.bads:
        reason = quality.bads[name][0]
        return ("marked", []) if reason == "marked" else ("bad", [reason, *warnings])
    if warnings:
        return "doubtful", warnings
    score = 0.0 if role in ("eog", "ecg") else quality.scores[name]
    is_judged = quality.state in ("warming up", "cleaning") and quality.values["bad_channels_on"]
    if not is_judged or quality.reason in _SHARED_FAULTS or not score >= 0:
        return "unknown", []
    return ("doubtful", ["unsteady"]) if score >= _DOUBTFUL else ("good", [])
