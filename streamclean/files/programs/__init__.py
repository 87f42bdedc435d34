"""The layouts in which devices' programs export tables, one module each.

A module's `recognise` gives the table with all that the layout tells of it, or `None` if the table
is not that program's.
"""

from streamclean.files.columns import Table
from streamclean.files.programs import (
    brainflow,
    dsi_streamer,
    emotiv,
    mind_monitor,
    muselsl,
    neuroelectrics,
    openbci_gui,
    opensignals,
    openvibe,
    unicorn,
)

# Those that name themselves come first, those that only their shape gives away last.
_PROGRAMS = (
    *(openbci_gui, opensignals, emotiv, openvibe, dsi_streamer, mind_monitor, unicorn, muselsl),
    *(neuroelectrics, brainflow),
)


def recognised(table: Table) -> Table:
    return next(filter(None, (program.recognise(table) for program in _PROGRAMS)), table)
