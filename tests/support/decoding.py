"""Driving the decoder, and what must hold for any input at all."""

from itertools import pairwise

import numpy as np
from structlog.testing import capture_logs

from emdr20d.config.settings import Alerts, Config, ErrorRate, HeightAnomaly, Site, Winds
from emdr20d.daemon.checks.suite import Checks, saved_clock
from emdr20d.daemon.ingest.reports import FolderState
from emdr20d.daemon.radar_clock import Dated, RadarClock, Saved
from emdr20d.events import messages, winds
from emdr20d.events.build import Builder
from emdr20d.met.decoder import Decoder
from emdr20d.met.identity import identify
from emdr20d.met.layout import MAX_BODY_SIZE
from emdr20d.met.records import DataRecord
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
    config = Config(alerts=_TOUCHY)
    clock = RadarClock(Saved(), config.alerts, 0, NOON)
    checks, events = Checks(config, _BUILDER, {}, clock), []
    for each in identify(whole, "fuzz.met"):
        events.append(acquisition := _BUILDER.acquisition(each, "fuzz.met", NOON))
        dated = Dated(each.record.time or NOON, acquisition.file, acquisition.offset)
        events += checks.acquisition(acquisition, dated, clock.take(dated, 0))
        if each.data:
            events += (meteors := _BUILDER.meteors([each], NOON))
            events += checks.meteors(acquisition.id, meteors, each.data.guess)
    clock.end_arrival()
    for seq, event in enumerate(events + checks.look(FolderState(), None)):
        event.seq = seq
        assert messages.decode(messages.encode(event)).type == event.type
    good = [event for event in events if event.topic == "meteor.ok"]
    echoes = {name: np.array([getattr(e, name) for e in good], float) for name in winds.ECHO_FIELDS}
    fit = winds.fit(echoes | {"time": np.zeros(len(good), np.int64)}, _ANY_WIND)
    assert np.isfinite(fit["eastward_m_s"]).all()
    with capture_logs() as unreadable:
        saved = checks.changes([])
        Checks(config, _BUILDER, saved, RadarClock(saved_clock(saved), config.alerts, 0, NOON))
    assert unreadable == []
