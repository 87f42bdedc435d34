"""Alpha neurofeedback from NAME-bands, with nothing but pylsl and NumPy.

streamclean replay replay_data/eeg_raw.fif --name eeg --loop
streamclean run eeg --bands alpha --band-channels Oz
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
    for _ in range(30):
        for stream in pylsl.resolve_streams(1.0):
            if stream.name() == name:
                return pylsl.StreamInlet(stream)
    sys.exit(f"There is no stream {name!r}. Is `streamclean run --bands alpha` running?")


bands = connect(f"{args.name}-bands")
info = bands.info(timeout=10)
labels, rate = info.get_channel_labels(), info.nominal_srate()
if f"alpha:{args.channel}" not in labels:
    sys.exit(f"There is no alpha at {args.channel!r} among {labels}; see --channel.")
usable_at, alpha_at = labels.index("usable"), labels.index(f"alpha:{args.channel}")
bands.open_stream(timeout=10)
print(f"Alpha at {args.channel}", flush=True)

levels = deque(maxlen=round(30 * rate))  # alpha in the last 30 s of usable data
for n_readings in range(1, round(args.seconds * rate) + 1):
    reading, _ = bands.pull_sample(timeout=10.0)
    if reading is None:
        sys.exit("The stream has stopped.")
    alpha = reading[alpha_at]  # µV²; NaN while the channel is bad
    if not reading[usable_at] or np.isnan(alpha):
        print(f"{n_readings / rate:6.1f} s  held", flush=True)
        continue
    levels.append(alpha)
    bar = "#" * min(round(15 * np.sqrt(alpha / np.median(levels))), 40)
    reward = "reward" if alpha > np.percentile(levels, 70) else ""
    print(f"{n_readings / rate:6.1f} s  {bar:40} {reward}", flush=True)
