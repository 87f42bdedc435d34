"""g.tec's Unicorn Recorder: `EEG 1` to `EEG 8`, other sensors, a counter, a flag, and no time."""

import re
from dataclasses import replace

from streamclean.files.columns import Table


def recognise(table: Table) -> Table | None:
    if not (table.named("EEG 8") and table.named("Validation Indicator")):
        return None
    columns = [c.electrode() if re.fullmatch(r"(?i)EEG \d", c.name) else c for c in table.columns]
    return replace(table, program="the Unicorn Recorder", columns=columns, sfreq=250)
