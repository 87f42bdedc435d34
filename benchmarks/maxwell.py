"""Live Maxwell filtering beside MNE's: how much outside interference goes, and what it costs."""

import time
from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import streamclean
from benchmarks.tables import data_folder, print_table

SECONDS, SFREQ, CHUNK = 30.0, 1000.0, 10
ONLY_SSS = {"sss": True, "heartbeats": False, "blinks": False, "bad_channels": False}
BASELINE = 0.0168  # m, between the loops of a Neuromag gradiometer


def live(raw: mne.io.BaseRaw, **options: Any) -> np.ndarray:
    with streamclean.Cleaner(raw.info, streamclean.Settings(**ONLY_SSS, **options)) as cleaner:
        return cleaner.process(raw.get_data()).data


def reductions(raw: mne.io.BaseRaw, **options: Any) -> Iterator[str]:
    """For each type of sensor, ours and then MNE's: the variance before over that after, in dB."""
    filtered = live(raw, **options), mne.preprocessing.maxwell_filter(raw, **options).get_data()
    for ch_type in ("mag", "grad"):
        picks = mne.pick_types(raw.info, meg=ch_type)
        before = raw.get_data(picks).var(axis=1).sum()
        for data in filtered:
            yield f"{10 * np.log10(before / data[picks].var(axis=1).sum()):.1f}"


def distant_dipoles(info: mne.Info, distance: float) -> mne.io.BaseRaw:
    """Each sample is the field of another magnetic dipole, `distance` m from the helmet."""
    rng = np.random.default_rng(0)
    places, moments = rng.normal(size=(2, 500, 3))
    places *= distance / np.linalg.norm(places, axis=1, keepdims=True)
    loc = np.array([ch["loc"] for ch in info["chs"]])

    def flux(points: np.ndarray) -> np.ndarray:
        r = points[:, np.newaxis] - places  # (n_sensors, n_dipoles, 3)
        length = np.linalg.norm(r, axis=2, keepdims=True)
        field = (3 * r * (r * moments).sum(axis=2, keepdims=True) / length**2 - moments) / length**3
        return np.einsum("sdk,sk->sd", field, loc[:, 9:])

    centres, half = loc[:, :3], loc[:, 3:6] * BASELINE / 2
    is_mag = np.array(info.get_channel_types())[:, np.newaxis] == "mag"
    gradients = (flux(centres + half) - flux(centres - half)) / BASELINE
    return mne.io.RawArray(1e-11 * np.where(is_mag, flux(centres), gradients), info)


def interference() -> None:
    info = streamclean.simulate("meg", 1.0).pick("meg").info
    rows = [
        [f"Simulated dipoles at {distance:g} m", *reductions(distant_dipoles(info, distance))]
        for distance in (0.5, 1.0, 3.0)
    ]
    if folder := data_folder():
        room = mne.io.read_raw_fif(folder / "meg/141027_cropped_90Hz_raw.fif", "yes").pick("meg")
        room.info["bads"] = ["MEG1232"]
        place = {"coord_frame": "meg", "origin": (0.0, 0.0, 0.0)}
        rows.append(["Real empty room", *reductions(room, **place)])
        calibration = folder / "meg/141027.dat"
        rows.append(["The same, calibrated", *reductions(room, **place, calibration=calibration)])
    columns = ["Interference", "Magnetometers", "MNE", "Gradiometers", "MNE"]
    print_table("Outside interference removed, dB", columns, rows)


def core_share(raw: mne.io.BaseRaw, sss: bool) -> float:
    """CPU time of both threads over the signal's length, in percent, for chunks paced as live."""
    frames = np.ascontiguousarray(raw.get_data().T)
    with streamclean.Cleaner(raw.info, streamclean.Settings(sss=sss)) as cleaner:
        began, used = time.perf_counter(), time.process_time()
        for start in range(0, len(frames), CHUNK):
            time.sleep(max(0.0, began + start / SFREQ - time.perf_counter()))
            cleaner.process(frames[start : start + CHUNK].T)
        return 100 * (time.process_time() - used) / SECONDS


def cost() -> None:
    raw = streamclean.simulate("meg", SECONDS, SFREQ, failures=[("MEG 0732", "noisy", 10, 15)])
    used = time.process_time()
    mne.preprocessing.maxwell_filter(raw)
    theirs = 100 * (time.process_time() - used) / SECONDS
    rows = [
        ["Cleaner", core_share(raw, sss=False)],
        ["Cleaner with sss", core_share(raw, sss=True)],
        ["MNE's maxwell_filter alone, on the whole recording", theirs],
    ]
    title = f"306 sensors at {SFREQ:g} Hz in chunks of {CHUNK}; one sensor fails and recovers"
    print_table(title, ["What", "Share of a core, %"], rows)


def main() -> None:
    with mne.use_log_level("error"), threadpool_limits(1):
        interference()
        cost()


if __name__ == "__main__":
    main()
