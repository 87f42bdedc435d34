"""Turning the samples in which all sensors are dead into one event at each end."""

from streamclean.kernels.guard import DROPOUT, Damage
from streamclean.online.results import Event

_SHORTEST = 0.05  # s; of a dropout, and of the signal that ends one


class Dropouts:
    """On the data path: follows whether the whole recording is out."""

    def __init__(self, sfreq: float) -> None:
        self._shortest = max(2, round(_SHORTEST * sfreq))
        self._contrary = 0  # samples in a row that disagree with `active`
        self.active = False
        self.is_idle = True  # Sound samples would change nothing.

    def process(self, damage: Damage, n_dropped: int, first: int, events: list[Event]) -> None:
        """Follow the samples from `first` on, of which `n_dropped` are out."""
        if n_dropped == self.active * len(damage):
            self._contrary *= not len(damage)
        else:
            self._follow(damage, first, events)
        self.is_idle = not (self.active or self._contrary)

    def _follow(self, damage: Damage, first: int, events: list[Event]) -> None:
        for now, dropped in enumerate((damage[:, 0] == DROPOUT).tolist(), first):
            self._contrary = self._contrary + 1 if dropped != self.active else 0
            if self._contrary == self._shortest:
                self.active, self._contrary = dropped, 0
                kind = "dropout_start" if dropped else "dropout_end"
                events.append(Event(kind, now - self._shortest + 1, now))
