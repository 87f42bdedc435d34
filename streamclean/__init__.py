"""Clean EEG and MEG as it is recorded."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamclean.compiling.folders import give_numba_a_folder

if TYPE_CHECKING:
    from streamclean.batch.clean import clean_raw
    from streamclean.batch.many_files import clean_files
    from streamclean.errors import InputError
    from streamclean.feedback.band_power import BandPower, Reading
    from streamclean.feedback.bands import Bands
    from streamclean.files.profile import read_profile, write_profile
    from streamclean.files.reading import read_recording
    from streamclean.files.settings import read_settings
    from streamclean.live.live_cleaner import LiveCleaner
    from streamclean.live.mne_callback import StreamCallback
    from streamclean.lsl.player import Player
    from streamclean.lsl.quality import LiveStatus
    from streamclean.offline.events import find_ecg_events, find_eog_events
    from streamclean.offline.maxwell import find_bad_channels_maxwell
    from streamclean.offline.muscle import annotate_muscle_zscore
    from streamclean.offline.projectors import compute_proj_ecg, compute_proj_eog
    from streamclean.online.cleaner import Cleaner
    from streamclean.online.outside_ecg import BeatFinder
    from streamclean.online.profile import Profile
    from streamclean.online.results import Event, Output, Stage, Status
    from streamclean.online.settings import Settings
    from streamclean.simulation.add_artifacts import add_ecg, add_eog
    from streamclean.simulation.recording import simulate

give_numba_a_folder()  # Before MNE is imported.

# Names are imported on first use, so that `streamclean --help` loads neither MNE nor Numba.
_HOMES = {
    "BandPower": "feedback.band_power",
    "Bands": "feedback.bands",
    "BeatFinder": "online.outside_ecg",
    "Cleaner": "online.cleaner",
    "Event": "online.results",
    "InputError": "errors",
    "LiveCleaner": "live.live_cleaner",
    "LiveStatus": "lsl.quality",
    "Output": "online.results",
    "Player": "lsl.player",
    "Profile": "online.profile",
    "Reading": "feedback.band_power",
    "Settings": "online.settings",
    "Stage": "online.results",
    "Status": "online.results",
    "StreamCallback": "live.mne_callback",
    "add_ecg": "simulation.add_artifacts",
    "add_eog": "simulation.add_artifacts",
    "annotate_muscle_zscore": "offline.muscle",
    "clean_files": "batch.many_files",
    "clean_raw": "batch.clean",
    "compute_proj_ecg": "offline.projectors",
    "compute_proj_eog": "offline.projectors",
    "find_bad_channels_maxwell": "offline.maxwell",
    "find_ecg_events": "offline.events",
    "find_eog_events": "offline.events",
    "read_profile": "files.profile",
    "read_recording": "files.reading",
    "read_settings": "files.settings",
    "simulate": "simulation.recording",
    "write_profile": "files.profile",
}

__all__ = [
    "BandPower",
    "Bands",
    "BeatFinder",
    "Cleaner",
    "Event",
    "InputError",
    "LiveCleaner",
    "LiveStatus",
    "Output",
    "Player",
    "Profile",
    "Reading",
    "Settings",
    "Stage",
    "Status",
    "StreamCallback",
    "add_ecg",
    "add_eog",
    "annotate_muscle_zscore",
    "clean_files",
    "clean_raw",
    "compute_proj_ecg",
    "compute_proj_eog",
    "find_bad_channels_maxwell",
    "find_ecg_events",
    "find_eog_events",
    "read_profile",
    "read_recording",
    "read_settings",
    "simulate",
    "write_profile",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamclean' has no attribute {name!r}")
    return getattr(import_module(f"streamclean.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
