"""Driving the decoder, and what must hold for any input at all."""

from itertools import pairwise

import msgspec

from emdr20d.config.settings import Alerts, Config, ErrorRate, HeightAnomaly, Site, Winds
from emdr20d.daemon.checks.suite import Checks
from emdr20d.daemon.ingest.slices import Slice
from emdr20d.daemon.transactions import TransactionBuilder
from emdr20d.daemon.winds.open_hours import OpenHours, Seen
from emdr20d.events import messages
from emdr20d.events.build import Builder
from emdr20d.met.decoder import Decoder
from emdr20d.met.layout import MAX_BODY_SIZE
from emdr20d.met.records import DataRecord, ParameterRecord
from tests.support.metfiles import NOON

_BUILDER = Builder(Site(name="fuzz", latitude_deg=-90, longitude_deg=0), "stream")
_TOUCHY = Alerts(error_rate=ErrorRate(min_meteors=1), height_anomaly=HeightAnomaly(meteors=2))
_ANY_WIND = Winds(step_km=40, min_meteors=3, min_eigenvalue=0)


def decode(data, cuts=()):
    decoder, items = Decoder(), []
    for start, end in pairwise([0, *sorted(cuts), len(data)]):
        items += decoder.feed(data[start:end])
        assert len(decoder.pending) < 2 * MAX_BODY_SIZE
    return items + decoder.finish()


def values(items):
    """The meteors among items, with each float as the shortest decimal that NumPy prints for it."""

    def plain(value):
        return [plain(each) for each in value] if value.shape else float(str(value))

    rows = [row for item in items if isinstance(item, DataRecord) for row in item.rows]
    return [{name: plain(row[name]) for name in row.dtype.names} for row in rows]


def check_any_input(data, cuts):
    whole = decode(data)
    # By their text, since a NaN among the parameters does not equal itself.
    assert repr(decode(data, cuts)) == repr(whole)
    offsets = [item.offset for item in whole]
    assert offsets == sorted(offsets)
    assert all(0 <= offset <= len(data) for offset in offsets)

    # No record may be able to stop the daemon, now or at its next start.
    checks = Checks(Config(alerts=_TOUCHY), _BUILDER, {}, NOON)
    checks.start(NOON)
    records = [item for item in whole if isinstance(item, ParameterRecord | DataRecord)]
    found = Slice("fuzz.met", records, newest=True, watched=True)
    builder, hours = TransactionBuilder(_BUILDER, checks, lambda _: set()), OpenHours(_ANY_WIND)
    for seq, event in enumerate(builder.build(found, NOON + 10**7).events):
        event.seq = seq
        body = messages.encode(event)
        assert messages.decode(body).type == event.type
        if event.topic in ("acquisition", "meteor.ok"):
            hours.add([msgspec.json.decode(body, type=Seen)])
    assert msgspec.json.decode(msgspec.json.encode(hours), type=OpenHours) == hours
    assert b"null" not in messages.encode(
        [fit["eastward_m_s"].tolist() for fit in hours.close_until(2**33)]
    )
    Checks(Config(alerts=_TOUCHY), _BUILDER, checks.stored.changes(), NOON).start(NOON)
