"""What a channel's label says about it."""

import re

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_POSITION = re.compile(
    r"(FP|AF[PF]?|FF[CT]|FCC|FTT|F[CT]?|CCP|CPP|CP?|TTP|TPP|TP?|PPO|POO|PO?|OI?|I|N)"
    r"(Z|10H?|[1-9]H?)"
)
_TYPES = {
    "eog": r"[VHLR]?EOG[A-Z]{0,5}|[LR]OC",
    "ecg": r"E[CK]G[A-Z]{0,3}",
    "emg": r"EMG[A-Z]{0,5}|CHIN",
    "stim": r"TRIG(GERS?)?|TRG|STIM?|STATUS|MARKERS?|MKIDX|EVENTS?",
    "misc": r"AUX|MISC|ACC(EL(EROMETER)?)?[XYZ]?|GYRO?(SCOPE)?[XYZ]?|(SAMPLE)?(COUNTER|INDEX)"
    r"|TIME(STAMPS?)?|BATT(ERY)?|INTERPOLATED?|VALID(ATION|ITY)?|PPG|RESP|GSR|EDA|TEMP",
}


def type_from_label(label: str) -> str | None:
    """The MNE channel type that a label such as `VEOG` or `acc1` names; `None` if it names none."""
    words = re.findall(r"[A-Z]+", label.upper())
    for ch_type, pattern in _TYPES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return ch_type
    return None


def scalp_position(label: str) -> str | None:
    """The 10-05 position in a label such as `EEG Fp1-Ref` or `T3`, in capitals: `FP1`, `T7`."""
    words = [word for word in re.findall(r"[A-Z0-9]+", label.upper()) if word != "EEG"]
    if words and _POSITION.fullmatch(words[0]):
        return _OLD_NAMES.get(words[0], words[0])
    return None
