"""What a run does beside cleaning hangs on a few moments of its loop."""

from streamclean.live.reporter import Reporter
from streamclean.lsl.inlet import Chunk
from streamclean.online.results import Output


class Rider:
    """All of it runs in the loop's thread, after the clean samples have gone out, and never waits.

    A run has only the riders that were asked for, so the others cost it nothing.
    """

    def start(self) -> None:
        """The run begins to look for its source."""

    def begin(self, reporter: Reporter) -> None:
        """A source with new channels is about to be read; its samples count from 0."""

    def take(self, reporter: Reporter, chunk: Chunk | None, cleaned: list[Output]) -> None:
        """A chunk as it came, and what was published then, which may be more or less."""

    def tend(self, reporter: Reporter) -> None:
        """Before each sample of the quality stream, whether samples flow or not."""

    def close(self, reporter: Reporter | None) -> None:
        """The run ends. Its streams are still up, if they ever were."""
