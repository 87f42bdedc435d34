import subprocess
import sys

import pytest


class Commands:
    """`streamclean` commands in their own processes, by the name of the command."""

    def __init__(self):
        self.running = {}

    def start(self, name, *arguments):
        pipe = subprocess.PIPE if name == "monitor" else subprocess.DEVNULL
        command = [sys.executable, "-m", "streamclean", name, "--local", *map(str, arguments)]
        self.running[name] = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        return self.running[name]

    def start_monitor(self, stream_name, port=0):
        """The page's address."""
        monitor = self.start("monitor", "--port", port, "--exit-with-stdin", stream_name)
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
