"""Simulated EEG and MEG recordings whose artifacts are known."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import mne
import numpy as np

from streamclean.errors import InputError
from streamclean.simulation import waveforms
from streamclean.simulation.failures import checked_failures, fail
from streamclean.simulation.head import Head, eeg_head, meg_head
from streamclean.simulation.waveforms import Array, Clock

_MAX_VALUES = 500_000_000  # 4 GB a copy


class _Sizes(NamedTuple):
    """Amplitudes in V (EEG) or T (magnetometers); gradiometers follow from the same fields."""

    background: float  # RMS of the median sensor; the next seven, where they are largest
    alpha: float
    theta: float
    blink: float
    saccade: float
    heartbeat: float
    muscle: float
    mains: float
    offset: float  # standard deviation over sensors
    sensor_noise: float  # per root hertz
    contact_noise: float  # RMS of each electrode's own 1/f noise


_EEG = _Sizes(10e-6, 16e-6, 9e-6, 150e-6, 80e-6, 18e-6, 45e-6, 20e-6, 10e-3, 0.05e-6, 1.2e-6)
_MEG = _Sizes(
    250e-15, 500e-15, 250e-15, 2.5e-12, 1.2e-12, 1.8e-12, 1.2e-12, 500e-15, 20e-12, 3e-15, 0.0
)
_GRAD_PER_MAG = 100.0  # 1/m: sensor noise of 3 fT goes with 3 fT/cm


def simulate(
    kind: str = "eeg",
    duration: float = 60.0,
    sfreq: float | None = None,
    seed: int = 0,
    *,
    eog: bool = True,
    ecg: bool = True,
    blinks: float = 1.0,
    heartbeats: float = 1.0,
    muscle: float = 1.0,
    mains: float = 0.0,
    offsets: float = 0.0,
    blink_rate: float = 18.0,
    pulse: float = 68.0,
    line_freq: float = 50.0,
    failures: Iterable[Sequence[Any]] = (),
    envelopes: bool = False,
    return_clean: bool = False,
    saccades: float = 0.0,
) -> Any:
    """Simulate a participant at rest.

    Each part has its own random numbers: with the same seed, changing one artifact leaves the
    brain signal and the other artifacts as they were.

    Parameters
    ----------
    kind : "eeg" | "meg"
        32 electrodes referred to the mastoids, or a 306-sensor Neuromag system.
    duration : float
        Seconds.
    sfreq : float | None
        Sampling rate in Hz; by default 500 for EEG and 1000 for MEG.
    seed : int
        The same seed gives the same recording.
    eog, ecg : bool
        Whether to add a lead named `EOG` and one named `ECG`.
    blinks, heartbeats, muscle, mains, offsets : float
        The size of each artifact: 0 is none and 1 is typical. The ECG lead keeps its size
        unless `heartbeats` is 0.
    blink_rate, pulse : float
        Blinks and heartbeats a minute.
    line_freq : float
        Mains frequency in Hz.
    failures : list of (channel, kind, start[, stop])
        Channels that turn "noisy", "flat", "railed", "non-finite" or "unpredictable", with
        times in seconds.
    envelopes : bool
        Whether to add the true amplitudes of the two rhythms as `misc` channels `ALPHA` and
        `THETA`.
    return_clean : bool
        Whether to return the recording without artifacts too.
    saccades : float
        The size of looks to the side, of which there are about twenty a minute.

    Returns
    -------
    raw : mne.io.RawArray
        Annotated with `true/blink` and `true/heartbeat` at each peak, `true/saccade` in the
        middle of each step, and the spans `true/muscle` and `true/failure/KIND`.
    clean : mne.io.RawArray
        Only with `return_clean`: brain signal and sensor noise, and the same leads as `raw`.
    """
    if kind not in ("eeg", "meg"):
        raise InputError(f"kind is {kind!r}; expected 'eeg' or 'meg'.")
    sfreq = {"eeg": 500.0, "meg": 1000.0}[kind] if sfreq is None else sfreq
    _check(0.1, 86_400, duration=duration)
    _check(50, 20_000, sfreq=sfreq)
    _check(0, 1000, blinks=blinks, heartbeats=heartbeats, muscle=muscle)
    _check(0, 1000, mains=mains, offsets=offsets, saccades=saccades)
    _check(1, 60, blink_rate=blink_rate)
    _check(30, 220, pulse=pulse)
    if mains:
        _check(10, 0.499 * sfreq, line_freq=line_freq)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}; expected a whole number from 0 up.")

    head, sizes = (eeg_head(), _EEG) if kind == "eeg" else (meg_head(), _MEG)
    clock = Clock(round(duration * sfreq), float(sfreq))
    extras = {"EOG": "eog"} if eog else {}
    extras |= {"ECG": "ecg"} if ecg else {}
    extras |= {"ALPHA": "misc", "THETA": "misc"} if envelopes else {}
    info = _info(head, clock.sfreq, extras)
    if info["nchan"] * clock.n_times > _MAX_VALUES:
        raise InputError(
            f"duration is {duration:g} s; at most {_MAX_VALUES // (info['nchan'] * sfreq):g} s "
            f"of {kind.upper()} at {sfreq:g} Hz are simulated at once. Lower duration or sfreq."
        )
    failing = checked_failures(failures, info["ch_names"], clock.duration)

    scene = _Scene(head, sizes, clock, info["ch_names"], int(seed))
    scene.add_brain()
    healthy_size = scene.data[:, : round(10 * sfreq)].std(axis=1)
    clean = scene.data.copy() if return_clean else None
    scene.add_blinks(blinks, blink_rate)
    scene.add_saccades(saccades)
    scene.add_heartbeats(heartbeats, pulse)
    scene.add_muscle(muscle)
    scene.add_interference(mains, line_freq, offsets)
    if clean is not None:
        clean[len(scene.sensors) :] = scene.data[len(scene.sensors) :]
    for failure in failing:
        row = info["ch_names"].index(failure.channel)
        fail(scene.data[row], failure, healthy_size[row], clock.sfreq, scene.rng("failure", row))
        length = failure.stop - failure.start
        scene.truth.append((failure.start, length, f"failure/{failure.kind}", (failure.channel,)))

    raw = mne.io.RawArray(scene.data, info, verbose="error")
    raw.set_annotations(scene.annotations(), verbose="error")
    return raw if clean is None else (raw, mne.io.RawArray(clean, info.copy(), verbose="error"))


def _check(low: float, high: float, **values: Any) -> None:
    for name, value in values.items():
        if not (isinstance(value, Real) and low <= float(value) <= high):
            raise InputError(f"{name} is {value!r}; expected a number from {low:g} to {high:g}.")


def _info(head: Head, sfreq: float, extras: dict[str, str]) -> mne.Info:
    names = head.info["ch_names"] + list(extras)
    info = mne.create_info(names, sfreq, head.info.get_channel_types() + list(extras.values()))
    info.set_montage(head.info.get_montage(), verbose="error")
    for ch, sensor in zip(info["chs"], head.info["chs"], strict=False):
        ch.update(loc=sensor["loc"].copy(), coil_type=sensor["coil_type"])
    if head.info["dev_head_t"] is not None:
        info["dev_head_t"] = head.info["dev_head_t"].copy()
    info["description"] = "Simulated by streamclean"
    return info


class _Scene:
    """A recording to which one source after another is added."""

    def __init__(
        self, head: Head, sizes: _Sizes, clock: Clock, ch_names: list[str], seed: int
    ) -> None:
        self.head, self.sizes, self.clock, self.seed = head, sizes, clock, seed
        self.data = np.zeros((len(ch_names), clock.n_times))
        self.sensors = self.data[: head.info["nchan"]]
        # A lead that was not asked for is simulated all the same, and left out.
        self.extras = {
            name: self.data[ch_names.index(name)] if name in ch_names else np.zeros(clock.n_times)
            for name in ("EOG", "ECG", "ALPHA", "THETA")
        }
        self.is_grad = np.array(head.info.get_channel_types()) == "grad"
        self.unit = np.where(self.is_grad, _GRAD_PER_MAG, 1.0)
        self.truth: list[tuple[float, float, str, tuple[str, ...]]] = []

    def rng(self, part: str, number: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, number, *part.encode()])

    def add_brain(self) -> None:
        head, sizes, clock, rng = self.head, self.sizes, self.clock, self.rng("brain")
        cortex = head.cortex / np.median(np.linalg.norm(head.cortex[~self.is_grad], axis=1))
        background = waveforms.noise(rng, clock, cortex.shape[1], (0.5, 70.0), slope=1.3)
        self._add(sizes.background * cortex, background)
        for name, pattern, size, freq in (
            ("ALPHA", head.alpha, sizes.alpha, 10.0),
            ("THETA", head.theta, sizes.theta, 6.0),
        ):
            waves, self.extras[name][:] = waveforms.rhythm(rng, clock, pattern.shape[1], freq)
            self._add(pattern * size / self._largest(pattern.sum(axis=1)), waves)
        floors = sizes.sensor_noise * np.sqrt(clock.sfreq / 2) * self.unit
        for row, floor in zip(self.sensors, floors, strict=True):
            row += floor * rng.uniform(0.9, 1.1) * rng.standard_normal(len(row), np.float32)
        if sizes.contact_noise:
            contact = waveforms.noise(rng, clock, len(self.sensors), (0.3, 100.0), slope=1.0)
            self.sensors += sizes.contact_noise * contact
        for name, size in (("EOG", 8e-6), ("ECG", 25e-6)):
            self.extras[name] += size * waveforms.noise(rng, clock, 1, (0.2, clock.sfreq), 1.3)[0]

    def add_blinks(self, size: float, rate: float) -> None:
        if size:
            lids, peaks = waveforms.blinks(self.rng("blinks"), self.clock, rate)
            eyes = self.head.eyes / self._largest(self.head.eyes.sum(axis=1))
            self._add(size * self.sizes.blink * eyes, lids)
            self.extras["EOG"] += size * 280e-6 * lids[0]
            self.truth += [(at, 0.0, "blink", ()) for at in peaks]

    def add_saccades(self, size: float) -> None:
        if size:
            gaze, middles = waveforms.gaze(self.rng("saccades"), self.clock)
            pattern = self.head.gaze / self._largest(self.head.gaze)
            self._add(size * self.sizes.saccade * pattern, gaze)
            self.extras["EOG"] += size * 120e-6 * gaze[0]  # It lies obliquely across one eye.
            self.truth += [(at, 0.0, "saccade", ()) for at in middles]

    def add_heartbeats(self, size: float, pulse: float) -> None:
        if size:
            vector, peaks = waveforms.heartbeats(self.rng("heartbeats"), self.clock, pulse)
            heart = self.head.heart / self._largest(self.head.heart @ waveforms.LEAD_II)
            self._add(size * self.sizes.heartbeat * heart, vector)
            self.extras["ECG"] += 1.1e-3 * waveforms.LEAD_II @ vector
            self.truth += [(at, 0.0, "heartbeat", ()) for at in peaks]

    def add_muscle(self, size: float) -> None:
        if size:
            rng = self.rng("muscle")
            units = self.head.muscles / self._largest(np.linalg.norm(self.head.muscles, axis=1))
            for onset, length in waveforms.muscle_spans(rng, self.clock):
                span, times = self.clock.around(onset, 0, length)
                burst_clock = Clock(len(times), self.clock.sfreq)
                burst = waveforms.muscle_burst(rng, burst_clock, units.shape[1])
                self.sensors[:, span] += size * self.sizes.muscle * units @ burst
                self.truth.append((onset, length, "muscle", ()))

    def add_interference(self, mains: float, line_freq: float, offsets: float) -> None:
        if mains:
            pattern = self.head.mains / self._largest(np.linalg.norm(self.head.mains, axis=1))
            self._add(mains * self.sizes.mains * pattern, waveforms.mains(self.clock, line_freq))
        if offsets:
            levels = self.rng("offsets").normal(0, offsets * self.sizes.offset * self.unit)
            self.sensors += levels[:, None]

    def annotations(self) -> mne.Annotations:
        onsets, lengths, names, channels = ([row[k] for row in self.truth] for k in range(4))
        return mne.Annotations(onsets, lengths, [f"true/{n}" for n in names], ch_names=channels)

    def _largest(self, pattern: Array) -> float:
        return float(np.abs(pattern[~self.is_grad]).max())

    def _add(self, patterns: Array, waves: Array) -> None:
        # In pieces that fit the processor's cache, and need no second copy of the recording.
        for start in range(0, self.clock.n_times, 1024):
            self.sensors[:, start : start + 1024] += patterns @ waves[:, start : start + 1024]
