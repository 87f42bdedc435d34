"""Clean inside an mne-lsl stream, in your own process and without `streamclean run`.

streamclean replay replay_data/eeg_raw.fif --name eeg --loop
python examples/mne_lsl_callback.py eeg
"""

import argparse
import time

import numpy as np
from mne_lsl.stream import StreamLSL

from streamclean import StreamCallback

parser = argparse.ArgumentParser(description="Read cleaned EEG from an mne-lsl stream.")
parser.add_argument("name", help="the amplifier's stream")
parser.add_argument("--seconds", type=int, default=60, help="after which it stops")
args = parser.parse_args()

stream = StreamLSL(bufsize=10, name=args.name).connect(timeout=10)
# Pick channels and put their types and units right here, before the callback is made.
with StreamCallback(stream.info) as cleaning:
    stream.add_callback(cleaning)
    try:
        for _ in range(args.seconds):
            time.sleep(1)
            data, _ = stream.get_data(winsize=1, picks="eeg")  # already cleaned
            status = cleaning.status()
            kinds = [event.kind for event in cleaning.take_events()]
            print(
                f"usable {status.usable!s:5}  largest swing {np.ptp(data, axis=1).max():8.2g}  "
                f"blinks {kinds.count('blink')}  heartbeats {kinds.count('heartbeat')}  "
                f"bad channels {list(status.bads)}",
                flush=True,
            )
    finally:
        stream.disconnect()
