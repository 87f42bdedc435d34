"""The page in a real browser, in front of real `replay`, `run` and `monitor` processes."""

import re
import uuid
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from streamclean import simulate
from tests.support.page import check_that_it_fits, wait_for_colour, wait_until

FAILING = "<img src=x>"


@pytest.fixture(scope="module")
def rig(tab, commands, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "eeg_raw.fif"
    raw = simulate("eeg", 400, 200, ecg=False, offsets=1, failures=[("C3", "noisy", 5)])
    raw.rename_channels({"C3": FAILING}).save(path)
    name = f"<b>'{uuid.uuid4().hex[:8]}</b>"

    def start_source():
        commands.start("replay", path, "--name", name, "--speed", 8, "--loop")

    start_source()
    commands.start("run", name)
    return SimpleNamespace(name=name, url=commands.start_monitor(name), start_source=start_source)


@pytest.fixture
def page(rig, open_page):
    page = open_page(rig.url)
    expect(page.locator("body")).to_have_attribute("data-state", "cleaning")
    return page


def picture(page):
    return page.evaluate("() => document.getElementById('traces').toDataURL()")


def newest_sample(page):
    return int(page.locator("#traces").get_attribute("data-sample") or 0)


def traces_request(page, *parts):
    return page.expect_request(lambda r: "api/traces" in r.url and all(p in r.url for p in parts))


def test_traces_move_and_every_panel_is_drawn(page):
    for colour in ("clean", "raw", "blink", "doubtful"):  # the last is a muscle span
        wait_for_colour(page, "traces", colour)
    before, sample = picture(page), newest_sample(page)
    wait_until(page, lambda: newest_sample(page) > sample + 250)
    assert picture(page) != before
    for canvas, colour in (("spectrum", "raw"), ("spectrum", "clean"), ("muscle", "clean")):
        wait_for_colour(page, canvas, colour)
    expect(page.locator("#blink-rate")).to_have_text(re.compile(r"^[1-9]\d*$"))
    expect(page.locator("#stages .off", has_text="Heartbeats")).to_contain_text("ECG")


def test_a_failing_channel_is_named_and_names_stay_text(page, rig):
    expect(page.locator("#bads li")).to_have_text([re.compile(rf"^{FAILING}noisy.*since \d")])
    expect(page.locator("#detail")).to_contain_text(f"Check {FAILING} (noisy).")
    expect(page.locator("#sensor-count")).to_have_text("31 of 32 good")
    expect(page.locator("#stream")).to_contain_text(rig.name)
    expect(page.locator("#map [data-state=bad]")).to_have_attribute("title", f"{FAILING}: noisy")
    with traces_request(page, "channels=14&"):
        page.locator("#bads button").click()
    assert page.locator("img, #stream b").count() == 0


def test_channels_scale_span_and_pause(page):
    with traces_request(page, "channels=0%2C1%2C30"):
        page.fill("#find", "fp, Oz")
    wait_for_colour(page, "traces", "clean")
    page.select_option("#scale", label="100 µV")
    page.click("#pause")
    for _ in range(3):  # the server moves on, and a request under way has landed
        with page.expect_response("**/api/status?"):
            pass
    held, sample = picture(page), newest_sample(page)
    page.select_option("#scale", label="20 µV")
    expect(page.locator("#row-heights")).to_have_text("One row: EEG 20 µV")
    assert picture(page) != held
    page.select_option("#scale", label="100 µV")
    assert picture(page) == held
    with traces_request(page, "end=", "smooth=false"):
        page.select_option("#filter", label="Unfiltered")
    wait_for_colour(page, "traces", "clean")
    with traces_request(page, "end="):
        page.select_option("#span", label="2 s")
    wait_for_colour(page, "traces", "clean")
    assert newest_sample(page) == pytest.approx(sample, abs=2)
    page.click("#pause")
    wait_until(page, lambda: newest_sample(page) > sample + 250)


def test_it_fits_small_screens_and_only_watches(page):
    check_that_it_fits(page)
    expect(page.locator("#watching")).to_be_visible()
    expect(page.locator("#commands")).to_be_hidden()


def test_a_killed_source_or_monitor_shows_and_the_page_recovers(page, rig, commands):
    state = page.locator("#state")
    commands.kill("replay")
    expect(state).to_have_text("Source lost")
    commands.kill("monitor")
    expect(state).to_have_text("Monitor offline")
    expect(page.locator("#detail")).to_contain_text("cannot tell whether anything is being cleaned")
    commands.start_monitor(rig.name, urlsplit(rig.url).port)
    expect(state).to_have_text("Source lost")  # a late joiner is told too
    rig.start_source()
    expect(page.locator("body")).to_have_attribute("data-state", "cleaning")
    wait_for_colour(page, "traces", "raw")
