"""liblsl's configuration. It is read once, at first use, so these calls have to come first."""

import os
from pathlib import Path

LOOPBACK = Path(__file__).resolve().with_name("loopback.cfg")
_USUAL_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


def use_loopback() -> None:
    """Keep LSL discovery on this machine, for pylsl, mne-lsl and child processes."""
    if not LOOPBACK.is_file():  # liblsl would fall back to the whole network.
        raise FileNotFoundError(f"{LOOPBACK} is missing; install streamclean again.")
    os.environ["LSLAPICFG"] = str(LOOPBACK)


def configure(local: bool) -> None:
    """Set liblsl up for a command: on loopback if `local`, else as the user has configured it."""
    if local:
        use_loopback()
    elif "LSLAPICFG" not in os.environ and not any(
        os.path.isfile(os.path.expanduser(path)) for path in _USUAL_FILES
    ):
        import pylsl

        # The defaults, without liblsl's chatter across our status line.
        pylsl.set_config_content("[log]\nlevel = -3\n")
