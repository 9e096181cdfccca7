"""From the journal's events to a tally. No I/O."""

from collections import Counter
from datetime import datetime

import msgspec
from msgspec import Struct

from emdr20d.daemon.journal.reader import Frames, stored
from emdr20d.events.tally import SLOT_SECONDS, Tally
from emdr20d.met.error_codes import code_label


class _Counted(Struct, gc=False):
    """All that is needed of an acquisition or a meteor."""

    time: datetime
    gps_locked: bool
    error_code: int = 0


_decode = msgspec.json.Decoder(_Counted).decode


def count(events: Frames, tally: Tally) -> list[float]:
    """Add the acquisitions and meteors among these events, and give the acquisitions' dates."""
    dates, meteors = [], Counter[tuple[float, int, bytes]]()
    with stored():
        for topic, body in events:
            if topic == b"acquisition":
                event = _decode(body)
                dates.append(event.time.timestamp())
                tally.add_acquisition(dates[-1], event.gps_locked)
            elif topic.startswith(b"meteor."):
                event = _decode(body)
                meteors[event.time.timestamp() // SLOT_SECONDS, event.error_code, topic] += 1
    for (slot, code, topic), number in meteors.items():
        tally.add_meteors(slot * SLOT_SECONDS, code_label(code), number, topic == b"meteor.ok")
    return dates
