"""The JSON on `NAME-events`: one object for each event, stamped with the time it happened.

Every object has `kind`, `sample`, `reported` and `channel`, as `Event` has. Samples count from the
first one cleaned. Some kinds add more:

- `bad_channel`: `reason`, one of `BAD_REASONS`
- `gap`: `lost`, the number of samples missing before `sample`
- `source_lost`: `reason`, `closed` or `stalled`
- `source_back`: `seconds` without data
- `source_changed`: `message`; the clean and quality streams are made anew, and samples count from 0
- `stage`: `name`, `active` and `detail`, when a stage differs from the quality stream's header
- `notice`: `message`, such as a unit that was assumed
"""

import json

from streamclean.online.results import Event


def encode_event(event: Event, **more: object) -> str:
    fields = event._asdict()
    if event.reason is None:
        del fields["reason"]
    return json.dumps(fields | more, default=int)  # NumPy's integers are not JSON's.
