"""Too many clients, against a real monitor with as few descriptors as macOS gives."""

import http.client
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

from streamclean.monitor.door import MAX_CONNECTIONS
from tests.support.lsl import PATIENCE, until
from tests.support.monitor import request

CRAMPED = """
import runpy, sys
import streamclean.monitor.door
streamclean.monitor.door.IDLE_SECONDS = float(sys.argv.pop())
if sys.platform != "win32":
    import resource
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
runpy.run_module("streamclean", run_name="__main__")
"""


def start(stack, name, idle_seconds):
    flags = ["--local", "--port", "0", "--exit-with-stdin", name, str(idle_seconds)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", CRAMPED, "monitor", *flags]
    monitor = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
    stack.callback(monitor.kill)
    return monitor, monitor.stdout.readline().removeprefix("Monitor: ").strip()


def connect(stack, url):
    address = ("127.0.0.1", urlsplit(url).port)
    return stack.enter_context(socket.create_connection(address, PATIENCE))


def test_a_crowd_is_refused_in_words_while_an_open_page_goes_on(stream_name):
    with ExitStack() as stack:
        monitor, url = start(stack, stream_name, idle_seconds=600)
        page = stack.enter_context(closing(http.client.HTTPConnection(urlsplit(url).netloc)))
        page.request("GET", "/api/status")
        page.getresponse().read()
        for _ in range(MAX_CONNECTIONS - 1):
            connect(stack, url)
        for _ in range(300):
            with connect(stack, url) as one_too_many:
                assert one_too_many.recv(99).startswith(b"HTTP/1.1 503")
        status, words = request(url, "/")
        assert status == 503
        assert f"limit of {MAX_CONNECTIONS} connections" in words.decode()
        page.request("GET", "/style.css")
        with page.getresponse() as response:
            assert response.status == 200
        said, errors = monitor.communicate()
    assert said == f"The monitor refuses connections beyond {MAX_CONNECTIONS}.\n"
    assert "Traceback" not in errors


def test_idle_clients_lose_their_place_and_nonsense_prints_nothing(stream_name):
    with ExitStack() as stack:
        monitor, url = start(stack, stream_name, idle_seconds=1)
        with connect(stack, url) as confused:
            confused.sendall(b"\x16\x03\x01 no HTTP\r\n\r\n")
            assert b" 400 " in confused.recv(99)
        idle = [connect(stack, url) for _ in range(MAX_CONNECTIONS)]
        until(lambda: request(url, "/")[0] == 200)
        assert idle[0].recv(1) == b""
        assert "Traceback" not in monitor.communicate()[1]
