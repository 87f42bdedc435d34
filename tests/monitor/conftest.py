import shutil
import subprocess
import sys

import pytest

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PAGE_PATIENCE = 150_000  # ms; the first `run` may have to compile its kernels


class Commands:
    """`streamclean` commands in their own processes, by the name of the command."""

    def __init__(self):
        self.running = {}

    def start(self, name, *arguments):
        pipe = subprocess.PIPE if name == "monitor" else subprocess.DEVNULL
        command = [sys.executable, "-m", "streamclean", name, "--local", *map(str, arguments)]
        self.running[name] = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        return self.running[name]

    def start_monitor(self, stream_name, port=0, *flags):
        """The page's address."""
        monitor = self.start("monitor", "--port", port, "--exit-with-stdin", *flags, stream_name)
        return monitor.stdout.readline().removeprefix("Monitor: ").strip()

    def kill(self, name):
        with self.running.pop(name) as process:
            process.kill()


@pytest.fixture(scope="module")
def commands():
    commands = Commands()
    yield commands
    for name in list(commands.running):
        commands.kill(name)


@pytest.fixture(scope="module")
def tab():
    """One for a whole module, as starting it is slow. Only the page's tests need Playwright."""
    if not CHROMIUM:
        pytest.skip("put Chromium on PATH to test the page")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PAGE_PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE_FLAGS)
        tab = browser.new_page()
        tab.set_default_timeout(PAGE_PATIENCE)
        yield tab
        browser.close()


@pytest.fixture
def open_page(tab):
    """Opens a page that must raise no error, and ask nothing of any other server."""
    errors, requested, links = [], [], []
    tab.on("pageerror", lambda error: errors.append(error))
    tab.on("request", lambda request: requested.append(request.url))

    def open_page(link):
        links.append(link.partition("#")[0])
        tab.set_viewport_size({"width": 1024, "height": 768})
        tab.goto(link)
        return tab

    yield open_page
    tab.goto("about:blank")
    assert errors == []
    assert all(url.startswith(tuple(links)) for url in requested)
