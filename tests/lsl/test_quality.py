"""The layout of the quality stream."""

from dataclasses import replace

import mne
import numpy as np

from streamclean import Cleaner, LiveStatus
from streamclean.lsl.quality import QualityEncoder, QualityLayout

ROLES = {"Fp1": "eeg", "Count": "passed", "Fp2": "eeg", "ECG": "ecg"}
LAYOUT = QualityLayout({}, 250.0, 4.0, ROLES, (), {})
RELEASED = """usable state warming_up dropout muscle_score muscle_threshold muscle_active pulse
    blink_rate n_heartbeats n_blinks n_bad rank_eeg rank_mag rank_grad lag lost_samples
    heartbeats_on blinks_on projector_on muscle_on bad_channels_on repair_on Fp1 Fp2
    bad:Fp1 bad:Fp2 bad:ECG bad_for:Fp1 bad_for:Fp2 bad_for:ECG scale:Fp1 scale:Fp2 scale:ECG"""


def test_released_channels_keep_their_positions():
    assert " ".join(label for label, *_ in LAYOUT.channels).startswith(" ".join(RELEASED.split()))


def test_a_client_gets_back_what_the_status_holds():
    with Cleaner(mne.create_info(["Fp1", "Fp2"], 250.0, "eeg")) as cleaner:
        status = replace(
            cleaner.status(),
            reason="reference",
            bads={"ECG": ("flat", 250)},
            warnings={"Fp2": ("mains", "bridged")},
            mains=np.array([1e-6, 9e-5]),
            noise=np.array([2e-6, 3e-6]),
            signal_loss={"Fp1": 0.75},
            gated_share=0.125,
            n_saccades=7,
        )
    live = LiveStatus("cleaning", 0.0, 0, 1000, ("Fp1", "Fp2"), {}, (), status, "slow", 4.0)
    sample = QualityEncoder(LAYOUT).encode(live)
    got, by_label = LAYOUT.decode(sample), dict(zip(LAYOUT.channels, sample, strict=True))
    assert (got.reason, got.recording, got.bads) == ("reference", "slow", {"ECG": ("flat", 3.0)})
    assert (got.warnings, got.signal_loss) == (status.warnings, status.signal_loss)
    assert (got.mains, got.noise) == ({"Fp1": 1e-6, "Fp2": 9e-5}, {"Fp1": 2e-6, "Fp2": 3e-6})
    assert (got.values["gated_share"], got.values["n_saccades"]) == (0.125, 7)
    assert by_label["warning:Fp2", "warning", "bits"] == 1 + 4
    assert by_label["reason", "summary", "code"] == 7
