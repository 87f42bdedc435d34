"""BrainFlow: no header; a counter, electrodes, other sensors, Unix time and a marker."""

from dataclasses import replace
from typing import NamedTuple

from streamclean.files.columns import Column, Table
from streamclean.files.programs.openbci_gui import restarts
from streamclean.files.table_time import unix_clock


class _Board(NamedTuple):
    electrodes: range
    rates: tuple[float, ...]
    perhaps: range = range(0)  # electrodes on only some of the boards with this many columns


_BOARDS = {  # by the place of the time column, counted from 0
    2: _Board(range(1, 2), (250,)),  # Callibri
    5: _Board(range(1, 5), (250, 256)),  # Muse 2016, Enophone
    6: _Board(range(1, 5), (250, 256)),  # Muse 2 and S, Explore 4
    9: _Board(range(1, 5), (250, 256), range(5, 9)),  # Muse S Athena; PiEEG
    10: _Board(range(1, 5), (250, 256), range(5, 9)),  # BrainBit; Crown, Notion, Explore 8
    11: _Board(range(1, 9), (125, 500)),  # Knight, BioListener
    13: _Board(range(1, 5), (200,)),  # Ganglion
    17: _Board(range(8), (250,)),  # Unicorn
    22: _Board(range(1, 9), (250, 500, 1000, 2000)),  # Cyton
    23: _Board(range(1, 5), (200, 250, 1600), range(5, 9)),  # Ganglion by WiFi; NTL
    30: _Board(range(1, 17), (125, 250, 500, 1000)),  # Cyton with Daisy, the synthetic board
    33: _Board(range(1, 33), (512,)),  # FreeEEG32
    34: _Board(range(1, 33), (250, 500, 1000)),  # Explore 32
}
_UNICORN = 17
_WITH_IDLE = (13, 22)  # boards with many columns that seldom change
_FIRST_BOARDS = (13, 22, 30)  # also written by versions that had no marker column


def recognise(table: Table) -> Table | None:
    columns = table.columns
    is_numbered = table.names[-1:] == [str(len(columns) - 1)]  # saved again by pandas
    if any(table.names) and not is_numbered:
        return None
    clock = next((i for i in range(len(columns))[-2:] if unix_clock(columns[i]) == 1), None)
    if clock is None or clock not in _BOARDS:
        return None
    board, counter = _BOARDS[clock], columns[15 if clock == _UNICORN else 0]
    # Anyone's table of a counter, electrodes and a clock could be just as wide.
    spare = columns[board.electrodes.stop : clock]
    has_idle = 4 * sum(column.change_share() < 0.5 for column in spare) > len(spare)
    if clock + 1 < len(columns):
        fits = columns[-1].change_share() < 0.5 and (has_idle or clock not in _WITH_IDLE)
    else:
        fits = has_idle and clock in _FIRST_BOARDS
    if not fits or not counter.is_whole():
        return None

    def typed(index: int, column: Column) -> Column:
        if index in board.electrodes or (index in board.perhaps and column.change_share() > 0.5):
            return column.electrode()
        return column.marker() if index > clock else column.other()

    columns = [typed(index, replace(column, name="")) for index, column in enumerate(columns)]
    return replace(
        table, program="BrainFlow", columns=columns, rates=board.rates, markers=restarts(columns)
    )
