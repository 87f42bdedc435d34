"""The monitor's process and API, without a browser."""

import base64
import http.client
import json
import signal
import sys
import time
import uuid
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest

from streamclean import InputError, LiveCleaner, Player, simulate
from streamclean.monitor.process import _listen

NAME = f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="module")
def url(commands):
    return commands.start_monitor(NAME)


def request(url, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def wait_for(url, topic, condition):
    while not condition(answer := json.loads(request(url, f"/api/{topic}")[1])):
        time.sleep(0.05)  # bounded by the suite's time limit
    return answer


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
    assert request(url, "/..%2Fserver.py")[0] == 404


def test_a_busy_port_or_an_empty_host_is_explained(url):
    with pytest.raises(InputError, match=r"is in use.*--port"):
        _listen("127.0.0.1", urlsplit(url).port)
    with pytest.raises(InputError, match="--host is empty"):
        _listen("", 0)


def test_meg_is_sent_as_minima_and_maxima_in_tesla(url):
    raw = simulate("meg", 10, muscle=0)
    with Player(raw, NAME, loop=True) as player:
        wait_for(url, "status", lambda status: "nothing cleans it" in status["detail"])
        assert player.n_sent == 0  # the monitor is not the client that it waits for
        with LiveCleaner(NAME):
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
    assert ecg_clean.max() == pytest.approx(1.1e-3, rel=0.2)
    assert np.nanmax(np.abs(ecg_raw - ecg_clean)) < 1e-4  # the two are in step


@pytest.mark.parametrize("ending", ["signal", "stdin"])
def test_it_ends_cleanly(commands, stream_name, ending):
    if ending == "signal" and sys.platform == "win32":
        pytest.skip("Windows has no SIGTERM")
    others = type(commands)()
    others.start_monitor(stream_name)
    monitor = others.running["monitor"]
    try:
        monitor.send_signal(signal.SIGTERM) if ending == "signal" else monitor.stdin.close()
        assert monitor.wait(60) == 0
    finally:
        others.kill("monitor")
