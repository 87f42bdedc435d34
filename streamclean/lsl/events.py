"""The JSON on `NAME-events`: one object for each event, stamped with the time it happened.

Every object has `kind`, `sample`, `reported` and `channel`, as `Event` has. Samples count from the
first one cleaned. `docs/streams.md` lists the kinds, and the keys that each adds.
"""

import json

from streamclean.online.results import Event


def encode_event(event: Event, **more: object) -> str:
    fields = event._asdict()
    if event.reason is None:
        del fields["reason"]
    return json.dumps(fields | more, default=int)  # NumPy's integers are not JSON's.
