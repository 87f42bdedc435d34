"""What a channel's label says about it."""

import re
from functools import lru_cache

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_POSITION = re.compile(
    r"(FP|AF[PF]?|FF[CT]|FCC|FTT|F[CT]?|CCP|CPP|CP?|TTP|TPP|TP?|PPO|POO|PO?|OI?|I|N)"
    r"(Z|10H?|[1-9]H?)"
)
# Each is matched against every word of a label, and against all its letters run together.
_TYPES = {
    "eog": r"[VHLR]{0,2}EOG[A-Z]{0,10}|[VH]EO[UDLR]?|[LR]OC",
    "ecg": r"E[CK]G[A-Z]{0,5}",
    "emg": r"[A-Z]?EMG[A-Z]{0,5}|CHIN",
    "stim": r"TRIG(GERS?)?|TRG|TTL|STIM?|STIMULUS|STATUS|(HARDWARE)?MARKERS?(HARDWARE|INDEX)?"
    r"|MARKER(VALUE(INT)?|TYPE)|MKIDX|EVENTS?|DIGITAL",
    "misc": r"(LEFT|RIGHT)?AUX|MISC|OTHER|NOTUSED|UNUSED|ANALOG|EX|BIP|ERG"  # spare inputs
    r"|ACC(EL(EROMETER|ERATION)?)?[XYZ]?|GYRO?(SCOPE)?[XYZ]?|MAG(NETOMETER)?[XYZ]|[XYZ]DIR"
    r"|QUAT(ERNION)?[WXYZ]?|IMU|MOTION"
    r"|(SAMPLE|PACKET|PACKAGE)?(COUNT(ER)?|CNT|INDEX|IDX)|(SAMPLE|PACKET|PACKAGE)(NUM(BER)?|NO|ID)"
    r"|N?SEQ(UENCE)?|EPOCH|SYNC|(UNIX|LSL)?TIME(STAMPS?)?|CLOCK"
    r"|BAT(T(ERY)?(LEVEL|PERCENT)?)?|INTERPOLATED?|VALID(ATION|ITY)?|RSSI"
    r"|(RAW)?CQ|EQ|HSI|QUALITY|IMPEDANCE|HEADBANDON"  # contact
    r"|(LOW|MID|HIGH)?(DELTA|THETA|ALPHA|BETA[LH]?|GAMMA)|POW(ER)?|ATTENTION|MEDITATION|PM|MOT"
    r"|PPG|PLETH?|SPO|SAO|RESP(IRATION)?|GSR|EDA|TEMP(ERATURE)?|PHOTO(DIODE|SENSOR)?",
}
# Names that mean something only as the whole label. IO, SO, LO: infra-, supra-, lateral ocular.
_WHOLE_LABELS = {"eog": r"[ISL]O[12]", "misc": r"SAMPLES?|PACKETS?"}


@lru_cache(maxsize=8192)
def type_from_label(label: str) -> str | None:
    """The MNE channel type that a label such as `VEOG` or `acc1` names; `None` if it names none."""
    words = re.findall(r"[A-Z]+", label.upper())
    words.append("".join(words))
    for ch_type, pattern in _TYPES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return ch_type
    for ch_type, pattern in _WHOLE_LABELS.items():
        if re.fullmatch(pattern, label.strip().upper()):
            return ch_type
    return None


@lru_cache(maxsize=8192)
def scalp_position(label: str) -> str | None:
    """The 10-05 position in a label such as `EEG Fp1-Ref` or `T3`, in capitals: `FP1`, `T7`."""
    words = [word for word in re.findall(r"[A-Z0-9]+", label.upper()) if word not in ("EEG", "RAW")]
    if words and _POSITION.fullmatch(words[0]):
        return _OLD_NAMES.get(words[0], words[0])
    return None


def unique_names(labels: list[str]) -> list[str]:
    """`Ch<k>` (from 1) for a missing label, and `-2`, `-3`... after a repeated one."""
    taken = set(labels)
    names: dict[str, None] = {}
    for number, label in enumerate(labels, start=1):
        name = stem = label or f"Ch{number}"
        copy = 1
        while name in names or (name != label and name in taken):
            copy += 1
            name = f"{stem}-{copy}"
        names[name] = None
    return list(names)
