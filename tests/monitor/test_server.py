"""The monitor's process and API, without a browser."""

import base64
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np
import pytest

from streamclean import LiveCleaner, Player, Settings, simulate
from tests.support.lsl import PATIENCE
from tests.support.monitor import request, wait_for


@pytest.fixture
def url(commands, stream_name):
    yield commands.start_monitor(stream_name)
    commands.kill("monitor")


def test_it_serves_this_machine_and_its_own_page_only(url):
    port = urlsplit(url).port
    assert url == f"http://127.0.0.1:{port}/"
    assert request(url, "/")[0] == 200
    assert request(url, "/api/status", Host=f"localhost:{port}")[0] == 200
    assert request(url, "/api/status", Origin=url.rstrip("/"))[0] == 200
    assert request(url, "/api/status", Host=f"other.invalid:{port}")[0] == 403
    assert request(url, "/api/status", Origin="http://other.invalid")[0] == 403
    assert request(url, "/api/status", Origin="null")[0] == 403
    assert request(url, "/api/status", "POST")[0] == 405
    assert request(url, "/api/command", "POST", '{"command": "reset"}')[0] == 403
    assert request(url, "/..%2Fserver.py")[0] == 404


@pytest.mark.parametrize("flag", ["--bind", "--host"])
def test_the_address_to_serve_on_has_two_names(commands, stream_name, flag):
    monitor = commands.start("monitor", flag, "localhost", "--port", 0, stream_name)
    assert monitor.stdout.readline().startswith("Monitor: http://localhost:")
    commands.kill("monitor")


def test_a_busy_port_is_explained(stream_name):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        command = [sys.executable, "-m", "streamclean", "monitor", stream_name, "--port", port]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert re.fullmatch(rf"Error: Port {port} is in use.*--port.*\n", result.stderr)


def test_meg_is_sent_as_minima_and_maxima_in_tesla(url, stream_name):
    raw = simulate("meg", 10, muscle=0)
    with Player(raw, stream_name, loop=True) as player:
        wait_for(url, "status", lambda status: "nothing cleans it" in status["detail"])
        assert player.n_sent == 0  # the monitor is not the client that it waits for
        with LiveCleaner(stream_name):
            layout = wait_for(url, "layout", lambda layout: layout and layout["channels"])
            query = f"session={layout['session']}&channels=2,307"
            reply = wait_for(url, f"traces?{query}&step=10&count=200", lambda r: r["first"] > 30)
            for wrong in ("step=0&count=9", "step=nan&count=9", "step=1e9&count=9", "step=1"):
                assert request(url, f"/api/traces?{query}&{wrong}")[0] == 400
            assert request(url, f"/api/spectrum?{query},308")[0] == 400
    assert [bool(channel["position"]) for channel in layout["channels"]] == [True] * 306 + [
        False
    ] * 2
    columns = np.frombuffer(base64.b64decode(reply["data"]), "<f4").reshape(200, 2, 2, 2)
    assert 2e-13 < np.ptp(columns[:, 0, 1]) < 2e-11
    ecg_raw, ecg_clean = columns[:, 1, 0], columns[:, 1, 1]
    assert np.ptp(ecg_clean) == pytest.approx(1.35e-3, rel=0.3)
    assert np.nanmax(np.abs(np.diff(ecg_raw) - np.diff(ecg_clean))) < 1e-4  # the two are in step


def test_it_follows_a_cleaner_that_stops_and_one_that_starts(url, stream_name):
    raw = simulate("eeg", 10, 100)
    for exclude, n_shown in (((), 34), (("Cz",), 33)):
        source = f"{stream_name}-{n_shown}"
        with (
            Player(raw, source, loop=True),
            LiveCleaner(source, Settings(exclude=exclude), output_name=stream_name),
        ):
            wait_for(
                url, "layout", lambda layout, n=n_shown: layout and len(layout["channels"]) == n
            )
            wait_for(url, "status", lambda status: status["state"] != "waiting")
        stopped = wait_for(url, "status", lambda status: "has stopped" in status["detail"])
        assert (stopped["state"], stopped["tone"]) == ("waiting", "bad")


def test_a_run_s_own_monitor_shows_no_other_run_of_that_name(commands, stream_name):
    sources = {f"{stream_name}-{n}": simulate("eeg", 10, 100).pick(range(n)) for n in (4, 6)}
    with ExitStack() as stack:
        for source, raw in sources.items():
            stack.enter_context(Player(raw, source, loop=True))
            live = stack.enter_context(LiveCleaner(source, output_name=stream_name))
            assert live.wait_until_connected(PATIENCE)
        url = commands.start_monitor(stream_name, 0, "--run-id", live.run_id)
        stack.callback(commands.kill, "monitor")
        layout = wait_for(url, "layout", lambda layout: layout and layout["channels"])
        assert len(layout["channels"]) == 6


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM")
def test_it_ends_cleanly_on_sigterm(url, commands):
    commands.running["monitor"].terminate()
    assert commands.running["monitor"].wait(60) == 0


def test_it_ends_with_the_process_that_started_it(url, commands):
    commands.running["monitor"].stdin.close()
    assert commands.running["monitor"].wait(60) == 0
