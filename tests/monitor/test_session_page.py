"""A session from the operator's page, in a real browser, in front of a real `run --monitor`."""

import json
import re
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest
import pyxdf
from playwright.sync_api import expect

from streamclean.online.results import ADVICE
from tests.support.lsl import Amplifier, microvolts, participant
from tests.support.monitor import request
from tests.support.page import check_that_it_fits, pixels, wait_for_colour, wait_until

LABELS = ["Fp1", "Fp2", "C3", "C4", "O1", "O2"]
CHUNK = 25


class Headset(threading.Thread):
    """Sends in real time; `spoil` makes what is sent of each chunk, and `None` loses it."""

    def __init__(self, name):
        super().__init__()
        self.amplifier, self.done = Amplifier(name, LABELS), threading.Event()
        self.spoil = np.copy

    def run(self):
        frames, start, sent = microvolts(participant(), LABELS), pylsl.local_clock(), 0
        while not self.done.wait(start + (sent + CHUNK) / 250 - pylsl.local_clock()):
            numbers = np.arange(sent, sent := sent + CHUNK)
            if (chunk := self.spoil(frames[numbers % len(frames)])) is not None:
                self.amplifier.outlet.push_chunk(chunk, (start + numbers / 250).tolist())


@pytest.fixture
def rig(tab, stream_name, tmp_path):
    name, folder = stream_name, tmp_path
    headset = Headset(name)
    cues = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", name))
    flags = ["--monitor", "--port", "0", "--record", "p01.xdf", "--markers", f"{name}-cues"]
    flags += ["--bands", "alpha,theta/beta", "--save-profile", folder / "p01.profile"]
    command = [sys.executable, "-m", "streamclean", "run", name, "--local", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as run:
        headset.start()
        try:
            link = next(line for line in run.stdout if "#key=" in line).split()[-1]
            url, _, key = link.partition("#key=")
            yield SimpleNamespace(
                link=link, url=url, key=key, headset=headset, cues=cues, run=run, folder=folder
            )
        finally:
            run.kill()
            headset.done.set()
            headset.join()
            headset.amplifier.close()


def test_a_session(rig, open_page):
    """One test, as each step builds on the last, and a run is slow to start."""
    page = open_page(f"{rig.url}#key=of-an-earlier-run")
    check_that_only_the_secret_gives_controls(rig, page)
    check_markers_and_band_power(rig, page)
    check_commands(rig, page)
    check_that_a_fault_and_an_outage_come_and_go(rig, page)
    if sys.platform != "win32":
        check_that_a_halted_run_is_not_taken_for_ended(rig, page)
    check_that_it_fits(page)
    check_the_end(rig, page)


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def check_that_only_the_secret_gives_controls(rig, page):
    expect(page.locator("#answer")).to_contain_text("not this run's")
    expect(page.locator("#watching")).to_be_visible()
    expect(page.locator("#commands")).to_be_hidden()
    page.goto(rig.link)  # pasted into the open page
    expect(page.locator("#commands")).to_be_visible()
    assert page.evaluate("location.href") == rig.url
    assert rig.key not in page.content()
    page.reload()
    expect(page.locator("#commands")).to_be_visible()
    wait_for_colour(page, "traces", "clean")


def check_markers_and_band_power(rig, page):
    page.fill("#marker", "<b>Łukasz</b> rests")
    page.keyboard.press("Enter")
    expect(page.locator("#journal .marker")).to_have_text("<b>Łukasz</b> rests")
    wait_for_colour(page, "traces", "marker")
    wait_until(page, rig.cues.have_consumers)
    rig.cues.push_sample(["go"])
    expect(page.locator("#journal .marker").first).to_have_text("go")
    expect(page.locator("#recording")).to_contain_text("Recording · p01.xdf")

    expect(page.locator("#bands b")).to_have_text([re.compile(r"^\d")] * 4)
    expect(page.locator("#bands-note")).to_have_text("alpha · µV²")
    wait_for_colour(page, "trend", "good")
    page.select_option("#band-sensor", "O1")
    page.locator("#bands button", has_text="theta/beta").click()
    expect(page.locator("#bands-note")).to_have_text("theta/beta")


def check_commands(rig, page):
    page.locator("#map .sensor", has_text="C3").click()
    click(page, "Mark bad")
    expect(page.locator("#bads li")).to_have_text(["C3marked"])
    click(page, "Mark good")
    expect(page.locator("#bads li")).to_have_count(0)
    click(page, "Save profile")
    expect(page.locator("#answer")).to_contain_text("p01.profile")
    assert (rig.folder / "p01.profile").exists()
    click(page, "Freeze")
    expect(page.locator("#frozen")).to_be_visible()
    click(page, "Unfreeze")
    expect(page.locator("#frozen")).to_be_hidden()
    page.focus("#reset")
    page.evaluate("() => [1, 2].forEach(() => document.activeElement.click())")  # asked twice
    expect(page.locator("#journal .command")).to_have_text(
        ["Learning anew", "Unfrozen", "Frozen", "C3 marked good", "C3 marked bad"]
    )


def check_that_a_fault_and_an_outage_come_and_go(rig, page):
    rig.headset.spoil = np.zeros_like
    expect(page.locator("#detail")).to_have_text(ADVICE["dropout"])
    expect(page.locator("#sensor-count")).to_have_text("not judged")
    page.select_option("#span", label="2 s")
    rig.headset.spoil = lambda chunk: None
    expect(page.locator("#state")).to_have_text("Source lost")
    wait_until(page, lambda: pixels(page, "traces", "clean") == 0)  # they have scrolled away
    wait_until(page, lambda: float(page.locator("#traces").get_attribute("data-late")) > 3)
    rig.headset.spoil = np.copy
    wait_for_colour(page, "traces", "clean")
    expect(page.locator("#lost")).not_to_have_text("0")
    status = json.loads(request(rig.url, "/api/status")[1])
    query = f"session={status['session']}&channels=0&step=250&count=60"
    marks = json.loads(request(rig.url, f"/api/traces?{query}")[1])["marks"]
    blank = [mark["stop"] - mark["start"] for mark in marks if mark["kind"] == "outage"]
    assert blank == [pytest.approx(status["lost_samples"], abs=2)]


def check_that_a_halted_run_is_not_taken_for_ended(rig, page):
    rig.run.send_signal(signal.SIGSTOP)
    expect(page.locator("#state")).to_have_text("No answer")
    # By then look-ups have stopped listing its streams.
    wait_until(page, lambda: float(page.locator("#traces").get_attribute("data-late")) > 6)
    assert page.locator("#state").inner_text() == "No answer"
    rig.run.send_signal(signal.SIGCONT)
    wait_for_colour(page, "traces", "clean")
    expect(page.locator("#journal .marker").first).to_have_text("go")  # The past is kept.


def check_the_end(rig, page):
    rig.run.terminate()
    rig.run.communicate()
    expect(page.locator("body")).to_have_attribute("data-state", "offline")
    expect(page.locator("#detail")).to_contain_text("nothing is being cleaned")
    expect(page.locator("#freeze")).to_be_disabled()
    expect(page.locator("#recording")).to_be_hidden()
    assert pyxdf.load_xdf(rig.folder / "p01.xdf")[0]
    assert rig.key.encode() not in (rig.folder / "p01.xdf").read_bytes()
