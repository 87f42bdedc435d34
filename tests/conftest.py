"""What every test shares: LSL kept on this machine, seeded Hypothesis, real recordings."""

import os
import uuid
from pathlib import Path

# Two test processes share the cores, and idle BLAS threads spin. Set before NumPy is loaded.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import mne
import pytest
from hypothesis import settings

from streamclean.lsl.config import use_loopback

# Before liblsl is first used; child processes inherit it.
use_loopback()
os.environ["MPLBACKEND"] = "agg"

mne.set_log_level("WARNING")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _usual_log_level():
    """MNE's `verbose=` sets one level for all threads, and overlapping calls can leave it so."""
    mne.set_log_level("WARNING")


@pytest.fixture
def stream_name():
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings."""
    folder = os.environ.get("STREAMCLEAN_DATA")
    if not folder:
        pytest.skip("set STREAMCLEAN_DATA to the folder of real recordings")
    return Path(folder).resolve()
