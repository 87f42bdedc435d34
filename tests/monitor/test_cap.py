"""The view for fitting the cap, and the alerts, on a quality stream whose content we choose."""

import threading
import uuid
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations

import mne
import numpy as np
import pylsl
import pytest
from playwright.sync_api import expect

from streamclean.lsl.discovery import OWN_PREFIX
from streamclean.lsl.outlet import Outlet, close_outlets
from streamclean.lsl.quality import LiveStatus, QualityEncoder, QualityLayout
from streamclean.online.results import ADVICE, Stage, Status
from tests.support.page import check_that_it_fits, wait_until

STAGES = tuple(Stage(name, True, "") for name in ("projector", "muscle", "bad_channels"))
LABELS = """(buttons) => buttons.map((button) => {
    const { left, right, top, bottom, width } = button.firstChild.getBoundingClientRect();
    return width ? [button.innerText, left, right, top, bottom] : null;
}).filter(Boolean)"""


class Reports:
    """Sends its `status` ten times a second, as `run` would."""

    def __init__(self, roles):
        sensors = tuple(name for name, role in roles.items() if role == "eeg")
        levels = {level: np.full(len(sensors), 5e-6) for level in ("mains", "drift", "noise")}
        scores = np.full(len(sensors), 0.1)
        well = Status(True, False, False, 0.0, False, 60.0, 12.0, 0, 0, {}, scores, {}, **levels)
        scales = dict.fromkeys(roles, 1e-6)
        self.status = LiveStatus("cleaning", 0.0, 0, 2500, sensors, scales, STAGES, well)

    def change(self, **fields):
        self.status = replace(self.status, cleaning=replace(self.status.cleaning, **fields))


@contextmanager
def reporting(name, roles, positions=()):
    source = {"name": name}
    layout = QualityLayout(source, 250, 4, roles, STAGES, dict(positions), "", "gated", "p01.xdf")
    about = OWN_PREFIX + uuid.uuid4().hex, len(layout.channels), 10.0, "float32"
    outlet = Outlet(f"{name}-quality", "Quality", *about, layout.description())
    reports, encoder, done = Reports(roles), QualityEncoder(layout), threading.Event()

    def send():
        while not done.wait(0.1):
            outlet.push(encoder.encode(reports.status), [pylsl.local_clock()])

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield reports
    finally:
        done.set()
        sender.join()
        close_outlets([outlet], 0)


@pytest.fixture(scope="module")
def monitor(commands):
    name = f"test-{uuid.uuid4().hex[:12]}"
    return name, commands.start_monitor(name)


@pytest.fixture
def page(monitor, open_page):
    page = open_page(monitor[1])
    page.get_by_role("button", name="Fit the cap").click()
    return page


def places(montage):
    positions = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    return {name: tuple(xyz.tolist()) for name, xyz in positions.items()}


@pytest.mark.parametrize(
    ("positions", "unplaced", "is_on_head"),
    [
        (None, 1, False),
        (None, 300, False),
        ("biosemi64", 2, True),
        ("GSN-HydroCel-256", 0, False),  # too many for a head of this size
    ],
)
def test_every_electrode_has_a_label_that_can_be_read(
    page, monitor, positions, unplaced, is_on_head
):
    positions = places(positions) if positions else {}
    names = [*positions, *(f"Ch{number}" for number in range(unplaced))]
    with reporting(monitor[0], dict.fromkeys(names, "eeg"), positions):
        expect(page.locator("#sensor-count")).to_have_text(f"{len(names)} of {len(names)} good")
        expect(page.locator("#cap th")).to_have_text(names)
        wait_until(page, lambda: page.locator("#head").is_visible() == is_on_head)
        labels = page.locator("#map .sensor").evaluate_all(LABELS)
    assert [label[0] for label in labels] == names
    for a, b in combinations(labels, 2):
        assert a[2] <= b[1] or b[2] <= a[1] or a[4] <= b[3] + 1 or b[4] <= a[3] + 1, (a, b)


def test_it_says_what_to_do_and_calls_nothing_good_while_the_reference_is_off(page, monitor):
    def row(name):
        return page.locator("#cap tr", has=page.get_by_text(name, exact=True))

    roles = dict.fromkeys(("Fp1", "Fp2", "Cz", "<i>"), "eeg") | {"ECG": "ecg"}
    with reporting(monitor[0], roles) as reports:
        expect(page.locator("#detail")).to_have_text("The data are good.")
        reports.change(
            warnings={"Fp1": ("mains",), "<i>": ("drift", "bridged")},
            mains=np.array([140e-6, 5e-6, 5e-6, np.nan]),
            bads={"ECG": ("flat", 0)},
        )
        expect(row("Fp1").locator(".level")).to_have_text(["140", "5.0", "5.0"])
        expect(row("Fp1").locator(".high")).to_have_text("140")
        expect(row("Fp1")).to_contain_text("add gel")
        expect(row("<i>")).to_contain_text("dry the skin")
        expect(row("ECG")).to_contain_text("flat Check both electrodes of this lead")
        expect(page.locator("#detail")).to_contain_text("Check ECG (flat), Fp1 (mains), <i> (")
        expect(page.locator("#sensor-count")).to_have_text("2 of 4 good")
        check_that_it_fits(page)

        reports.change(warnings={}, bads={}, usable=False, reason="reference")
        expect(page.locator("#state")).to_have_text("Not usable")
        expect(page.locator("#detail")).to_have_text(ADVICE["reference"])
        expect(page.locator("#sensor-count")).to_have_text("not judged")
        expect(page.locator("#map [data-state=good]")).to_have_count(0)


def test_a_full_disk_lost_signal_and_missing_streams_are_shown_whatever_the_state(page, monitor):
    with reporting(monitor[0], {"Fp1": "eeg"}) as reports:
        reports.status = replace(reports.status, recording="recording", recorded_seconds=65.0)
        reports.change(gated_share=0.12)
        expect(page.locator("#recording")).to_have_text("Recording · p01.xdf · 1:05")
        expect(page.locator("#gated")).to_have_text("12")
        expect(page.locator("#alerts .bad")).to_have_count(0)
        reports.status = replace(reports.status, recording="failed")
        reports.change(signal_loss={"Fp1": 0.8})
        expect(page.locator("#alerts li")).to_contain_text(["not being written", "80% at Fp1"])
        expect(page.locator("#recording")).to_contain_text("Not recording")
        expect(page.locator("#alerts")).to_contain_text(f"without {monitor[0]}-clean")
    expect(page.locator("#state")).to_have_text("Run ended")
    expect(page.locator("#recording")).to_be_hidden()
    expect(page.locator("#pulse")).to_have_text("\N{EN DASH}")
