"""Two people's headsets of one name: only ours may ever be published."""

import time

import numpy as np
import pytest

from streamclean.live.waiting import Search
from streamclean.lsl.discovery import Wanted
from tests.support.lsl import Amplifier, cleaning, until

LABELS = ["C3", "C4"]


class Lab:
    """Our headset, and a `Search` that is driven as a run drives it."""

    def __init__(self, name):
        self.name, self.search = name, Search(Wanted(name))
        self.ours = self.headset("ours")
        self.source = until(self.search.first)
        self.search.watch(self.source, 0.0)

    def headset(self, source_id):
        return Amplifier(self.name, LABELS, source_id=source_id)

    def neighbour(self, source_id):
        """A headset that has been seen while ours was sending."""
        theirs = self.headset(source_id)
        strangers = self.search._namesakes.strangers
        until(lambda: self.search.watch(self.source, 0.0) or strangers)
        return theirs

    def close_ours(self):
        self.ours.close()
        self.search.lose(self.source)

    def outcome(self, is_connected=False, doubt="Not taking"):
        """The uid of the successor, or `None` once that doubt has been voiced."""

        def decided():
            found = self.search.successor(self.source, is_connected)
            return found or doubt in (self.search.doubt or "")

        self.search.doubt = None
        return getattr(until(decided), "uid", None)

    def successor(self):
        return until(lambda: self.search.successor(self.source, False)).uid


@pytest.fixture
def lab(stream_name):
    lab = Lab(stream_name)
    yield lab
    lab.search.rest()


def uid(amplifier):
    return amplifier.outlet.get_info().uid()


@pytest.mark.parametrize("their_id", ["theirs", "ours", ""])
def test_a_neighbour_is_not_taken_when_ours_pauses_or_closes_but_ours_is(lab, their_id):
    theirs = lab.neighbour(their_id)
    assert lab.outcome(is_connected=True) is None
    lab.close_ours()
    assert lab.outcome() is None
    assert "another person's" in lab.search.doubt
    ours = lab.headset("ours")
    assert lab.successor() == uid(ours) != uid(theirs)


def test_a_namesake_that_appears_during_a_pause_is_not_taken_even_afterwards(lab):
    theirs = lab.headset("ours")
    assert lab.outcome(is_connected=True) is None
    time.sleep(0.6)  # longer than a program that restarts its stream keeps both
    lab.close_ours()
    assert lab.outcome() is None
    assert not theirs.outlet.have_consumers()


def test_a_namesake_that_was_not_found_before_ours_closed_is_known_by_its_age(lab):
    theirs = lab.headset("theirs")
    time.sleep(0.6)
    lab.search.rest()
    lab.search.watch(lab.source, 0.0)
    lab.close_ours()
    assert lab.outcome() is None
    assert not theirs.outlet.have_consumers()


@pytest.mark.parametrize(
    ("first_id", "then_id", "doubt"),
    [("theirs", "theirs", "has run beside"), ("ours", "ours", "gone too"), ("a", "b", "gone too")],
)
def test_a_neighbour_that_starts_again_is_not_taken(lab, first_id, then_id, doubt):
    theirs = lab.neighbour(first_id)
    lab.close_ours()
    assert lab.outcome() is None
    theirs.close()
    theirs = lab.headset(then_id)
    assert lab.outcome(doubt=doubt) is None
    lab.search.rest()
    assert lab.outcome(doubt=doubt) is None


def test_ours_may_come_back_with_a_new_id_while_the_neighbour_runs_on(lab):
    theirs = lab.neighbour("theirs")
    lab.close_ours()
    ours = lab.headset("new")
    assert lab.successor() == uid(ours) != uid(theirs)


def test_a_run_publishes_none_of_the_neighbours_samples(stream_name, caplog):
    ours, frames = Amplifier(stream_name, LABELS), np.ones((10, 2))
    with cleaning(ours) as run:
        theirs = Amplifier(stream_name, LABELS)
        for _ in range(5):
            time.sleep(0.1)
            ours.send(frames)
        run.clean.receive(50)
        until(lambda: "another person's" in caplog.text)
        ours.close()
        ours = Amplifier(stream_name, LABELS)
        until(lambda: ours.outlet.have_consumers() or theirs.outlet.have_consumers())
        assert not theirs.outlet.have_consumers()
        stamps = ours.send(frames)
        np.testing.assert_array_equal(run.clean.receive(10)[1], stamps)
