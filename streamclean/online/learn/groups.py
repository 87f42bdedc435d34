"""Which sensors share their patterns."""

from typing import NamedTuple

from streamclean.online.roles import Columns
from streamclean.online.settings import Settings


class Group(NamedTuple):
    """Sensors that share patterns."""

    name: str
    span: slice  # in the safe signal
    types: dict[str, slice]  # within the group
    n_patterns: int | None  # per artifact; `None` leaves it to the evidence

    @property
    def size(self) -> int:
        return int(self.span.stop - self.span.start)


def fewest_sensors(settings: Settings) -> int:
    """A projector that is always on would leave nothing of a single sensor."""
    return 1 if settings.projector == "gated" else 2


def sensor_groups(columns: Columns, settings: Settings) -> list[Group]:
    """The groups that are cleaned: EEG, and MEG together or by type."""
    chosen = settings.projector == "ssp" or (settings.n_mag, settings.n_grad) != (None, None)
    apart = settings.meg == "separate" or (settings.meg == "auto" and chosen)
    groups = []
    for types in [("eeg",), *([("mag",), ("grad",)] if apart else [("mag", "grad")])]:
        span, present = columns.span(*types), [name for name in types if name in columns.spans]
        n_patterns = getattr(settings, f"n_{types[0]}")
        if span.stop - span.start >= fewest_sensors(settings) and n_patterns != 0:
            own = {name: columns.spans[name] for name in present}
            within = {k: slice(s.start - span.start, s.stop - span.start) for k, s in own.items()}
            groups.append(
                Group(present[0] if len(present) == 1 else "meg", span, within, n_patterns)
            )
    return groups
