"""Commands, from a request to a real monitor through its pipes to the parent, which is the test."""

import json
import subprocess
import sys
import threading
import uuid
from types import SimpleNamespace

import pytest

from streamclean.errors import InputError
from streamclean.monitor.pipe import answer_commands
from tests.support.lsl import until
from tests.support.monitor import request


@pytest.fixture(scope="module")
def child(tmp_path_factory):
    obeyed, opened = [], tmp_path_factory.mktemp("browser") / "link"

    def obey(command, text):
        if command == "mark_good":
            raise InputError(f"No channel is named {text}.")
        if command == "reset":
            raise RuntimeError("a bug")
        obeyed.append((command, text))
        return "Done."

    # This browser notes its link, and prints what would be a command if it reached the pipe.
    program = f"""
import pathlib, runpy, webbrowser, os
def browse(link):
    os.write(1, b'["freeze", ""]\\n')
    pathlib.Path({str(opened)!r}).write_text(link)
webbrowser.open, os.environ["BROWSER"] = browse, "any"
runpy.run_module("streamclean", run_name="__main__")
"""
    flags = ["--local", "--port", "0", "--controls", "--open", uuid.uuid4().hex]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", program, "monitor", *flags]
    with subprocess.Popen(command, text=True, **pipes) as process:
        link = next(line for line in process.stderr if "#key=" in line).split()[-1]
        answering = threading.Thread(
            target=answer_commands, args=(process.stdout, process.stdin, obey)
        )
        answering.start()
        url, _, key = link.partition("#key=")
        ticket = until(lambda: opened.exists() and opened.read_text()).partition("#key=")[2]
        yield SimpleNamespace(url=url, key=key, ticket=ticket, obeyed=obeyed)
        process.kill()
        answering.join()


@pytest.fixture
def obeyed(child):
    yield child.obeyed
    child.obeyed.clear()


def post(child, body, key=None, route="command", **headers):
    headers["Authorization"] = f"Bearer {child.key if key is None else key}"
    body = body if isinstance(body, str) else json.dumps(body)
    status, text = request(child.url, f"/api/{route}", "POST", body, **headers)
    return json.loads(text) if status == 200 else status


def test_a_command_reaches_the_run_and_its_answer_the_page(child, obeyed):
    done = {"done": True, "message": "Done."}
    assert post(child, {"command": "marker", "text": ' Łukasz\t"closes"\neyes '}) == done
    assert post(child, {"command": "mark_good", "text": "X"}) == {
        "done": False,
        "message": "No channel is named X.",
    }
    assert "has failed" in post(child, {"command": "reset"})["message"]
    assert post(child, {"command": "save_profile"}) == done
    assert obeyed == [("marker", 'Łukasz "closes" eyes'), ("save_profile", "")]


def test_only_its_own_page_with_the_secret_may_command(child, obeyed):
    freeze = {"command": "freeze"}
    for key in ("", "é", child.key[:-1], child.ticket):
        assert post(child, freeze, key) == 403
    assert post(child, freeze, Origin="http://other.invalid") == 403
    assert post(child, freeze, Host="other.invalid") == 403
    assert request(child.url, f"/api/command?key={child.key}", "POST", json.dumps(freeze))[0] == 403
    for path in ("/", "/main.js", "/api/status", "/api/layout", "/api/claim"):
        assert child.key.encode() not in request(child.url, path)[1]
    assert obeyed == []


def test_the_link_given_to_a_browser_works_once(child):
    assert post(child, "", "wrong", "claim") == 403
    assert post(child, "", child.ticket, "claim") == {"key": child.key}
    assert post(child, "", child.ticket, "claim") == 403
    assert post(child, "", child.key, "claim") == {"key": child.key}


@pytest.mark.parametrize(
    "body",
    [
        "",
        "[]",
        {"command": "format"},
        {"command": ["freeze"]},
        {"command": "mark_bad", "text": 3},
        {"command": "marker", "text": " "},
        {"command": "marker", "text": "\x1b[2J"},
        {"command": "marker", "text": "x" * 201},
    ],
)
def test_nonsense_never_reaches_the_run(child, obeyed, body):
    assert post(child, body) == 400
    assert obeyed == []
