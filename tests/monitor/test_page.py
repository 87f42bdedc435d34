"""The page in a real browser, in front of real `replay`, `run` and `monitor` processes."""

import re
import shutil
import uuid
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from streamclean import simulate

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="put Chromium on PATH to test the page")

OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
FAILING = "<img src=x>"
PATIENCE = 150_000  # ms; the first `run` may have to compile its kernels
OVERFLOW = """(boxes) => Math.max(...boxes.map((box) => {
    return Math.max(box.scrollWidth - box.clientWidth, box.scrollHeight - box.clientHeight);
}))"""
PIXELS_OF_COLOUR = """([id, colour]) => {
    const canvas = document.getElementById(id);
    const hex = getComputedStyle(canvas).getPropertyValue(`--${colour}`).trim();
    const rgb = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4) {
        count += data[at + 3] > 150 && rgb.every((value, k) => Math.abs(data[at + k] - value) < 4);
    }
    return count;
}"""


@pytest.fixture(scope="module")
def rig(commands, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "eeg_raw.fif"
    raw = simulate("eeg", 400, 200, ecg=False, offsets=1, failures=[("C3", "noisy", 5)])
    raw.rename_channels({"C3": FAILING}).save(path)
    name = f"<b>'{uuid.uuid4().hex[:8]}</b>"

    def start_source():
        commands.start("replay", path, "--name", name, "--speed", 8, "--loop")

    start_source()
    commands.start("run", name)
    return SimpleNamespace(name=name, url=commands.start_monitor(name), start_source=start_source)


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(rig, browser):
    errors, requested = [], []
    with browser.new_page(viewport={"width": 1024, "height": 768}) as page:
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requested.append(request.url))
        page.goto(rig.url)
        expect(page.locator("#state")).to_have_text("Cleaning")
        yield page
    assert errors == []
    assert all(url.startswith(rig.url) for url in requested)


def picture(page):
    return page.evaluate("() => document.getElementById('traces').toDataURL()")


def newest_sample(page):
    return int(page.locator("#traces").get_attribute("data-sample") or 0)


def wait_until(page, condition):
    while not condition():  # bounded by the suite's time limit
        page.wait_for_timeout(100)


def wait_for_colour(page, canvas, colour):
    wait_until(page, lambda: page.evaluate(PIXELS_OF_COLOUR, [canvas, colour]) > 10)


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
    wait_for_colour(page, "map", "bad")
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


def test_it_fits_a_tablet(page):
    for width, height in ((1024, 768), (820, 1180)):
        page.set_viewport_size({"width": width, "height": height})
        assert page.locator("html, .panel, #banner, #vitals").evaluate_all(OVERFLOW) <= 1


def test_a_killed_source_or_monitor_shows_and_the_page_recovers(page, rig, commands):
    state = page.locator("#state")
    commands.kill("replay")
    expect(state).to_have_text("Source lost")
    commands.kill("monitor")
    expect(state).to_have_text("Monitor offline")
    commands.start_monitor(rig.name, urlsplit(rig.url).port)
    expect(state).to_have_text("Source lost")  # a late joiner is told too
    rig.start_source()
    expect(state).to_have_text("Cleaning")
    wait_for_colour(page, "traces", "raw")
