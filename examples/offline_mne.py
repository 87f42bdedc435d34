"""The offline functions in an MNE script: only the import differs from `mne.preprocessing`.

python examples/offline_mne.py replay_data/meg_raw.fif
"""

import argparse

import mne

from streamclean import (
    annotate_muscle_zscore,
    compute_proj_ecg,
    compute_proj_eog,
    find_bad_channels_maxwell,
)

parser = argparse.ArgumentParser(description="Mark bad channels and muscle, and apply SSP.")
parser.add_argument("file", help="a recording with an EOG and an ECG lead")
args = parser.parse_args()

mne.set_log_level("WARNING")
raw = mne.io.read_raw(args.file, preload=True)

if "meg" in raw:
    noisy, flat = find_bad_channels_maxwell(raw, duration=2.0, min_count=3)
    raw.info["bads"] += noisy + flat
    print(f"Bad channels: {raw.info['bads']}")

muscle, _ = annotate_muscle_zscore(raw, min_length_good=0.2)
print(f"Muscle bursts: {len(muscle)}")
for span in muscle:
    raw.annotations.append(span["onset"], span["duration"], span["description"])

one_each = {"n_grad": 1, "n_mag": 1, "n_eeg": 1, "reject": None, "no_proj": True}
for name, compute in (("Blinks", compute_proj_eog), ("Heartbeats", compute_proj_ecg)):
    projs, events = compute(raw, **one_each)
    if not projs:
        print(f"{name}: none found")
        continue
    raw.add_proj(projs)
    kind = "mag" if "mag" in raw else "eeg"
    average = mne.Epochs(raw, events, tmin=-0.2, tmax=0.2, picks=kind, proj=False).average()
    before = abs(average.data).max()
    after = abs(average.apply_proj().data).max()
    print(f"{name}: {len(events)}; the peak of their average falls to {after / before:.0%}")
