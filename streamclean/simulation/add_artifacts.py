"""Adding heartbeats and blinks to an existing recording."""

from numbers import Integral
from typing import Any

import mne
import numpy as np
from scipy import signal

from streamclean.errors import InputError
from streamclean.kernels.jit import Floats, Ints
from streamclean.offline.checks import check_jobs, check_raw
from streamclean.offline.movement import Movement, read_movement
from streamclean.offline.spans import true_spans
from streamclean.online.geometry.meg import (
    has_head_position,
    has_positions,
    head_sphere,
    is_placed,
    sensor_positions,
    sphere_centre,
)
from streamclean.simulation.dipoles import electric_pattern, magnetic_patterns

Seed = int | np.random.Generator | np.random.RandomState | None
Random = np.random.Generator | np.random.RandomState

_BEAT_INTERVALS = (60 / 80, 60 / 40)  # s
_BEAT_WAVES = ((2.0, 0.04), (-0.3, 0.05), (0.2, 0.26))  # height and seconds of R, S and T
_HEART_MOMENT, _EYE_MOMENT = 150e-9, 100e-9  # A m for a wave of height 1
_BLINK_RATES, _BLINK_CYCLE, _BLINK_LENGTH = (4.5 / 60, 17 / 60), 60.0, 0.25  # Hz, s, s
_LEAD_GAIN, _LEAD_NOISE = 1e3, 5e-6  # V per A m; V


def add_ecg(
    raw: mne.io.BaseRaw,
    head_pos: Any = None,
    interp: str = "cos2",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str | int | None = None,
    *,
    rng: Seed = None,
) -> mne.io.BaseRaw:
    """Add the field of a beating heart to the MEG channels of `raw`, in place, and return `raw`.

    Beats follow at 40 to 80 a minute, each made of three Hann windows. Their source is a dipole
    along +x, one head radius to the left of the head frame's origin and three below it. The last
    ECG channel, if there is one, is replaced by a noisy copy of the waveform. EEG gets nothing.

    Parameters
    ----------
    raw : A preloaded recording. Without a digitised head, a usual one is assumed.
    head_pos : The head's movement: a .pos file, the array of `mne.chpi.read_head_pos`, the tuple
        of `mne.chpi.head_pos_to_trans_rot_t`, or a dict of device-to-head transforms by seconds
        from the first sample. `None` keeps the head still.
    interp : Fade between head positions: "cos2", "hann", "linear" or "zero".
    n_jobs : Threads over head positions; -1 for one per core. The result does not depend on it.
    random_state : A seed for `np.random.RandomState`, or a generator.
    verbose : MNE's log level for this call.
    rng : Instead of `random_state`: a seed for `np.random.default_rng`, or a generator.
    """
    meg, lead, jobs = _meg_sensors(raw), _lead(raw, "ecg"), check_jobs(n_jobs)
    if not len(meg) and lead is None:
        raise InputError(
            "The recording has neither MEG sensors with positions nor an ECG channel to add "
            "heartbeats to; see raw.set_channel_types, or streamclean.simulate for EEG."
        )
    random = _generator(random_state, rng)
    centre, radius = head_sphere(raw.info)
    movement = _movement(raw, centre, head_pos, interp)
    moments = _heartbeats(raw.n_times, raw.info["sfreq"], random)
    if len(meg):
        heart, rightward = radius * np.array([[-1.0, 0.0, -3.0]]), np.array([1.0, 0.0, 0.0])
        fields = magnetic_patterns(
            raw.info, meg, movement.transforms, centre, heart, rightward, jobs
        )
        _add(raw, meg, fields, movement, moments)
    return _finish(raw, "heartbeats", len(meg), lead, moments, random, verbose)


def add_eog(
    raw: mne.io.BaseRaw,
    head_pos: Any = None,
    interp: str = "cos2",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str | int | None = None,
    *,
    rng: Seed = None,
) -> mne.io.BaseRaw:
    """Add blinks to the MEG and EEG channels of `raw`, in place, and return `raw`.

    Blinks are Hann windows of 250 ms at random times, at a rate that swings between 17 and 4.5 a
    minute once a minute. Their sources are two upward dipoles just under the scalp, 30° to either
    side of the nose. The last EOG channel, if there is one, is replaced by a noisy copy of the
    waveform. EEG without positions is placed by its standard labels.

    The parameters are those of `add_ecg`.
    """
    meg, lead, jobs = _meg_sensors(raw), _lead(raw, "eog"), check_jobs(n_jobs)
    random = _generator(random_state, rng)
    centre, radius = head_sphere(raw.info)
    movement = _movement(raw, centre, head_pos, interp)
    sideways, forward = np.sin(np.pi / 6), np.cos(np.pi / 6)
    eyes = centre + 0.96 * radius * np.array([[sideways, forward, 0], [-sideways, forward, 0]])
    upward = np.array([0.0, 0.0, 1.0])
    eeg = mne.pick_types(raw.info, eeg=True, exclude=())
    potentials = electric_pattern(raw.info, eeg, centre, radius, eyes, upward) if len(eeg) else eeg
    placed = np.isfinite(potentials)
    if not len(meg) and not placed.any() and lead is None:
        raise InputError(
            "The recording has neither sensors with positions nor an EOG channel to add blinks "
            "to; see raw.set_montage and raw.set_channel_types."
        )
    moments = _blinks(raw.n_times, raw.info["sfreq"], random)
    patterns = np.tile(potentials[placed], (len(movement.samples), 1))
    if len(meg):
        fields = magnetic_patterns(raw.info, meg, movement.transforms, centre, eyes, upward, jobs)
        patterns = np.hstack([fields, patterns])
    picks = np.concatenate([meg, eeg[placed]])
    _add(raw, picks, patterns, movement, moments)
    return _finish(raw, "blinks", len(picks), lead, moments, random, verbose)


def _heartbeats(n_times: int, sfreq: float, random: Random) -> Floats:
    """The heart's dipole moment at each sample."""
    most = int(np.ceil((n_times - 1) / sfreq / _BEAT_INTERVALS[0]))
    beats = np.cumsum(random.uniform(*_BEAT_INTERVALS, most) * sfreq).astype(int)
    beats = beats[beats < n_times]
    waves = [height * _hann(seconds, sfreq) for height, seconds in _BEAT_WAVES]
    return _train(n_times, beats, np.full(len(beats), _HEART_MOMENT), np.concatenate(waves))


def _blinks(n_times: int, sfreq: float, random: Random) -> Floats:
    """The dipole moment of each eye at each sample."""
    swing = np.cos(np.pi * np.arange(n_times) / sfreq / _BLINK_CYCLE) ** 2
    rates = _BLINK_RATES[0] + swing * (_BLINK_RATES[1] - _BLINK_RATES[0])
    peaks = np.flatnonzero(random.uniform(size=n_times) < rates / sfreq)
    heights = _EYE_MOMENT * random.uniform(0.5, 1.5, n_times)[peaks]
    return _train(n_times, peaks, heights, _hann(_BLINK_LENGTH, sfreq))


def _hann(seconds: float, sfreq: float) -> Floats:
    return signal.windows.hann(max(3, int(seconds * sfreq)))  # A shorter one is all zeros.


def _train(n_times: int, centres: Ints, heights: Floats, wave: Floats) -> Floats:
    """Copies of `wave` around `centres`; exactly zero elsewhere."""
    train = np.zeros(n_times + len(wave))
    for centre, height in zip(centres, heights, strict=True):
        train[centre : centre + len(wave)] += height * wave
    return train[(len(wave) - 1) // 2 :][:n_times]


def _add(
    raw: mne.io.BaseRaw, picks: Ints, patterns: Floats, movement: Movement, moments: Floats
) -> None:
    """Add `patterns` (n_positions, n_picks) times `moments` (n_times,) to the channels `picks`."""
    for start, stop in true_spans(moments != 0) if len(picks) else ():
        added = np.zeros((len(picks), stop - start))
        for index, part, weights in movement.weights(start, stop):
            added[:, part] += np.outer(patterns[index], weights * moments[start:stop][part])
        raw[picks, start:stop] = raw[picks, start:stop][0] + added


def _finish(
    raw: mne.io.BaseRaw,
    artifact: str,
    n_sensors: int,
    lead: int | None,
    moments: Floats,
    random: Random,
    verbose: bool | str | int | None,
) -> mne.io.BaseRaw:
    """Write the lead, and say what was done."""
    noise = random.normal(0, _LEAD_NOISE, len(moments))
    message = f"Added {artifact} to {n_sensors} sensors"
    if lead is not None:
        raw[lead, :] = _LEAD_GAIN * moments + noise
        message += f", and wrote their waveform to {raw.ch_names[lead]}"
    with mne.use_log_level(verbose):
        mne.utils.logger.info(message + ".")
    return raw


def _meg_sensors(raw: mne.io.BaseRaw) -> Ints:
    """The MEG sensors that have a position, and the references that compensate them."""
    check_raw(raw)
    if not raw.preload:
        raise InputError("The recording is not in memory; call raw.load_data() first.")
    picks = mne.pick_types(raw.info, meg=True, ref_meg="auto", exclude=())
    return np.array([pick for pick in picks if is_placed(raw.info["chs"][pick])], np.int64)


def _lead(raw: mne.io.BaseRaw, ch_type: str) -> int | None:
    leads = [pick for pick, kind in enumerate(raw.get_channel_types()) if kind == ch_type]
    return leads[-1] if leads else None


def _movement(raw: mne.io.BaseRaw, centre: Floats, head_pos: Any, fade: str) -> Movement:
    """The head's movement. A head that was never located starts in the middle of the helmet."""
    info = raw.info
    initial = np.eye(4) if info["dev_head_t"] is None else info["dev_head_t"]["trans"].copy()
    located = has_head_position(info) or (info["dev_head_t"] is not None and info["dig"])
    helmet = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    if not located and has_positions(info, helmet):
        initial[:3, 3] = centre - sphere_centre(sensor_positions(info, helmet))
    return read_movement(raw, head_pos, initial, fade, "interp")


def _generator(random_state: Seed, rng: Seed) -> Random:
    if random_state is not None and rng is not None:
        raise InputError("Both random_state and rng are given; give one of them.")
    seed = rng if random_state is None else random_state
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return seed
    if seed is not None and not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise InputError(f"The seed is {seed!r}; expected a whole number from 0, or a generator.")
    return np.random.default_rng(seed) if random_state is None else np.random.RandomState(seed)
