"""Gaps and rates from stamps, against losses that are known."""

import numpy as np
import pytest
import pyxdf

from streamclean.lsl.timing import GapWatch, RateWatch, StampHistory

SFREQ = 250.0
N_TIMES = 6000


def gaps_in(stamps, sfreq=SFREQ, step=125):
    history = StampHistory(sfreq)
    watch, gaps = GapWatch(history), []
    for start in range(0, len(stamps), step):
        history.extend(stamps[start : start + step])
        gaps += watch.check()
    return gaps + watch.check(final=True)


def counted(rate=SFREQ):
    return 1000 + np.arange(N_TIMES) / rate


def in_bursts(length, rate=SFREQ, jitter=0.003, spacing=0.0):
    """Each burst is stamped as it arrives, and its samples `spacing` apart before that."""
    lateness = np.random.default_rng(0).exponential(jitter, N_TIMES // length)
    arrivals = counted(rate)[length - 1 :: length] + lateness
    return (arrivals[:, None] - spacing * np.arange(length)[::-1]).ravel()


def changed(stamps, span, values):
    stamps[span] = values
    return stamps


WHOLE = {
    "counted": counted(),
    "unix time": counted() + 1.8e9,
    "bursts of nine": in_bursts(9),
    "packets, 1 % slow": in_bursts(73, rate=0.99 * SFREQ),
    "chunks of a second, 1 % slow": in_bursts(250, rate=0.99 * SFREQ, spacing=1 / SFREQ),
    "chunks at half the declared rate": in_bursts(10, rate=SFREQ / 2, spacing=1 / SFREQ),
    "chunks at twice the declared rate": in_bursts(10, rate=SFREQ * 2, spacing=1 / SFREQ),
    "evenly at half the declared rate": counted(SFREQ / 2),
    "a backlog of three seconds": changed(counted(), slice(2000, 2750), counted()[2750]),
    "one stamp far back": changed(counted(), 3000, 5.0),
    "one stamp far ahead": changed(counted(), 3000, 5e6),
    "half a second backwards": changed(counted(), slice(3000, 3125), counted()[2000:2125]),
    "a clock reset": changed(counted(), slice(3000, None), counted()[3000:] - 900),
    "all the same": np.full(N_TIMES, 1000.0),
    "not numbers": changed(counted(), [2000, 4000], [np.nan, np.inf]),
}


@pytest.mark.parametrize("kind", WHOLE)
def test_odd_stamps_are_no_gaps(kind):
    assert gaps_in(WHOLE[kind]) == []


@pytest.mark.parametrize("step", [1, 125, N_TIMES])
def test_counted_stamps_show_every_lost_sample(step):
    stamps = np.delete(counted() + 1.8e9, [40, *range(1000, 1012), *range(1100, 1112), 5998])
    assert gaps_in(stamps, step=step) == [(40, 1), (999, 12), (1087, 12), (5973, 1)]


@pytest.mark.parametrize(("length", "lost"), [(9, 27), (12, 12), (73, 73), (250, 250)])
def test_a_gap_among_bursts(length, lost):
    start = 3000 // length * length
    (gap,) = gaps_in(np.delete(in_bursts(length), range(start, start + lost)))
    assert gap.sample == start
    assert gap.lost == pytest.approx(lost, abs=4, rel=0.05)


@pytest.mark.parametrize(
    "file",
    [
        "gtec_usbamp",
        "muse_MuseLSL2",
        "openbci_gui_ekg_markers",
        "unicorn_lsl_17ch",
        "wearablesensing_dsi7",
        "ant_eego_129ch",
    ],
)
def test_real_stamps_show_a_gap_only_where_one_is_cut(recordings, file):
    path = recordings / "xdf" / f"{file}.xdf"
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False, synchronize_clocks=False)
    stream = max(streams, key=lambda s: len(s["time_stamps"]))
    stamps, sfreq = stream["time_stamps"], float(stream["info"]["nominal_srate"][0])
    assert gaps_in(stamps, sfreq) == []
    (gap,) = gaps_in(np.delete(stamps, range(2000, 2150)), sfreq)
    assert gap == pytest.approx((2000, 150), abs=15)


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (counted(500.0), 500),
        (in_bursts(10, rate=200.0), 200),
        (in_bursts(73, rate=0.99 * SFREQ), None),
        (np.delete(counted(), range(600, 1600)), None),
        (WHOLE["a clock reset"], None),
        (WHOLE["not numbers"], None),
    ],
)
def test_only_a_rate_far_from_the_declared_one_is_reported(stamps, expected):
    watch = RateWatch(SFREQ)
    rates = [watch.wrong_rate(n, float(stamps[n - 1])) for n in range(10, len(stamps), 10)]
    found = next(filter(None, rates), None)
    assert found == (expected and pytest.approx(expected, rel=0.02))


@pytest.mark.parametrize("share", [0.1, 1 / 3, 0.6])
def test_losses_that_were_reported_are_no_wrong_rate(share):
    kept = np.repeat(np.random.default_rng(0).random(N_TIMES // 10) > share, 10)
    history, n_lost = StampHistory(SFREQ), 0
    gaps, watch = GapWatch(history), RateWatch(SFREQ)
    for stamps in counted()[kept].reshape(-1, 10):
        history.extend(stamps)
        n_lost += sum(gap.lost for gap in gaps.check())
        assert watch.wrong_rate(history.n_samples, stamps[-1], n_lost) is None
    assert n_lost > 0.8 * share * N_TIMES


def test_history_wraps_and_extrapolates_beyond_its_reach():
    history, stamps = StampHistory(100.0), 7 + np.arange(20_000) / 100
    stamps[19_000:] += 3
    for piece in np.array_split(stamps, 37):
        history.extend(piece)
    np.testing.assert_array_equal(history.span(15_000, 20_000), stamps[15_000:])
    assert history.at(19_500) == stamps[19_500]
    assert history.at(10) == pytest.approx(stamps[10])
