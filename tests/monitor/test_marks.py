"""Where events land on the traces, and the band power beside them."""

import numpy as np
import pytest

from streamclean.lsl.bands import BandsLayout
from streamclean.monitor.band_history import BandHistory
from streamclean.monitor.history import History
from streamclean.monitor.marks import Marks


def feed(history, start):
    """One second at 100 Hz."""
    history.append(np.zeros((100, 1)), np.zeros((100, 1)), start + np.arange(100) / 100)


def placed(marks):
    return [(mark["kind"], mark["start"], mark["stop"]) for mark in marks.between(0, 1e9)]


def test_a_marker_in_an_outage_shows_at_once_and_stays_at_its_time():
    history = History(100, ["eeg"])
    marks = Marks(history)
    feed(history, 1000)
    marks.add("marker", 1009.0, "go")
    marks.add("blink", 1000.5)  # It does not wait behind the marker.
    marks.settle(behind=8.0)
    assert placed(marks) == [("blink", 50, 50), ("marker", 900, 900)]
    feed(history, 1014)
    marks.settle(behind=0.0)
    assert placed(marks) == [("blink", 50, 50), ("marker", 900, 900)]


def test_a_marker_by_another_clock_than_the_samples_is_put_where_it_arrived():
    history = History(100, ["eeg"])
    marks = Marks(history)
    feed(history, 1.7e9)
    marks.add("marker", 500.0, "go")
    marks.settle(behind=0.0)
    assert placed(marks) == [("marker", 100, 100)]


def test_band_power_is_averaged_over_good_sensors_of_one_unit_and_keeps_its_gaps():
    layout = BandsLayout({"alpha": (8, 12)}, ("O1", "O2", "MEG"), (("µV²", "µV²", "fT²"),), 10)
    bands = BandHistory(layout)
    frames = np.array([[1, 9, 9, 9], [1, 2, 4, 900], [0, 5, np.nan, 900]])
    bands.add(frames, np.array([100.0, 157.0, 170.0]))
    ages, values, usable = zip(*bands.describe("alpha", None)["trend"], strict=True)
    assert (values, usable) == ((3, 5), (True, False))
    assert ages[0] - ages[1] == pytest.approx(13, abs=0.02)
    one = bands.describe(None, "MEG")
    assert (one["rows"][0]["unit"], one["trend"][-1][1]) == ("fT²", 900)
