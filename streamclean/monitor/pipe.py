"""How the page's commands reach `run`: over the pipes between it and the monitor, its child.

A command is one line of JSON on the child's standard output, and its answer one line on the
child's standard input. No other process can write to these, as any could to a port or to LSL.
"""

import json
import logging
import os
import queue
from collections.abc import Callable
from contextlib import suppress
from typing import IO, NamedTuple

from streamclean.errors import InputError, printable

COMMANDS = ("mark_bad", "mark_good", "freeze", "unfreeze", "reset", "save_profile", "marker")

logger = logging.getLogger("streamclean")


class Answer(NamedTuple):
    done: bool
    message: str  # one plain line for the operator


_ENDED = Answer(False, "The run has ended.")


def answer_commands(commands: IO[str], answers: IO[str], obey: Callable[[str, str], str]) -> None:
    """The run's end, for a thread of its own; it returns when the child has ended.

    `obey(command, text)` gives the line to show, or raises `InputError`. `command` is one of
    `COMMANDS`, and `text` the channel or the marker.
    """
    with suppress(OSError, ValueError), commands:  # The pipes may be closed under us at the end.
        for line in commands:
            answers.write(json.dumps(_carry_out(line, obey)) + "\n")
            answers.flush()


def _carry_out(line: str, obey: Callable[[str, str], str]) -> Answer:
    try:
        return Answer(True, obey(*json.loads(line)))
    except InputError as error:
        return Answer(False, str(error))
    except Exception as error:  # The next command, such as saving the profile, must still work.
        message = printable(f"The command has failed: {error!r}")
        logger.warning(message)
        return Answer(False, message)


def keep_stdout() -> int:
    """Send all later output to standard error; gives the only descriptor of the old output.

    Libraries and a browser that we open print others' text, which must never pass for a command.
    """
    descriptor = os.dup(1)  # which children do not inherit
    os.dup2(2, 1)
    return descriptor


class RunPipe:
    """The monitor's end. One thread `ask`s, and another `listen`s."""

    def __init__(self, commands: int) -> None:
        self._commands = commands
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()

    def ask(self, command: str, text: str) -> Answer:
        """Blocks until the run answers, or the pipe is closed."""
        try:
            os.write(self._commands, json.dumps([command, text]).encode() + b"\n")
        except OSError:
            return _ENDED
        if (answer := self._answers.get()) is _ENDED:
            self.close()  # for the next one who asks
        return answer

    def listen(self, line: bytes) -> None:
        self._answers.put(Answer(*json.loads(line)))

    def close(self) -> None:
        self._answers.put(_ENDED)
