"""Alpha neurofeedback from NAME-clean, with nothing but pylsl and NumPy.

streamclean replay replay_data/eeg_raw.fif --name eeg --loop
streamclean run eeg
python examples/alpha_feedback.py eeg
"""

import argparse
import sys
from collections import deque

import numpy as np
import pylsl

parser = argparse.ArgumentParser(description="Reward alpha, but only while the data are usable.")
parser.add_argument("name", help="the stream that `streamclean run` cleans")
parser.add_argument("--channel", default="Oz")
parser.add_argument("--seconds", type=float, default=60, help="of signal, after which it stops")
args = parser.parse_args()


def connect(name):
    """An inlet, and the labels of its channels."""
    for _ in range(30):
        for stream in pylsl.resolve_streams(1.0):
            if stream.name() == name:
                inlet = pylsl.StreamInlet(stream)
                return inlet, inlet.info(timeout=10).get_channel_labels() or []
    sys.exit(f"There is no stream {name!r}. Is `streamclean run` running?")


quality, quality_labels = connect(f"{args.name}-quality")
eeg, labels = connect(f"{args.name}-clean")
if f"bad:{args.channel}" not in quality_labels or args.channel not in labels:
    sys.exit(f"There is no sensor {args.channel!r}; choose from {labels} with --channel.")
column = labels.index(args.channel)
usable_at, bad_at = quality_labels.index("usable"), quality_labels.index(f"bad:{args.channel}")

sfreq = eeg.info().nominal_srate()
window = deque(maxlen=round(sfreq))  # the last second
freqs = np.fft.rfftfreq(window.maxlen, 1 / sfreq)
levels = deque(maxlen=300)  # alpha in the last 30 s of usable data
usable, heard = False, 0.0
n_samples = n_usable = 0

while n_samples < args.seconds * sfreq:
    samples, _ = eeg.pull_chunk(timeout=5.0, max_samples=round(sfreq / 10))
    if not samples:
        sys.exit("The stream has stopped.")
    window.extend(sample[column] for sample in samples)
    n_samples += len(samples)

    # The gate. An old flag is no flag, and all of the window has to be usable, not just its end.
    if reports := quality.pull_chunk()[0]:
        usable = all(report[usable_at] and not report[bad_at] for report in reports)
        heard = pylsl.local_clock()
    n_usable = n_usable + len(samples) if usable and pylsl.local_clock() - heard < 0.5 else 0
    if n_usable < window.maxlen or not np.isfinite(window).all():
        print(f"{n_samples / sfreq:6.1f} s  held", flush=True)
        continue

    spectrum = np.fft.rfft((window - np.mean(window)) * np.hanning(len(window)))
    alpha = np.linalg.norm(spectrum[(freqs >= 8) & (freqs <= 12)])
    levels.append(alpha)
    bar = "#" * min(round(15 * alpha / np.median(levels)), 40)
    reward = "reward" if alpha > np.percentile(levels, 70) else ""
    print(f"{n_samples / sfreq:6.1f} s  {bar:40} {reward}", flush=True)
