import contextlib
import zlib

import pytest

from emdr20d import Subscriber
from emdr20d.client.pace import Pace
from emdr20d.wire import protocol
from tests.support.metfiles import NOON, append, series
from tests.support.network import Proxy


def test_compressed_replies_hold_the_same_events_in_fewer_bytes(radar):
    append(radar.file, *series(20, NOON + 600, count=14))
    radar.await_seq(312)
    events, sizes = [], []
    for compress in (True, False):
        with (
            contextlib.closing(Proxy(radar.replay)) as link,
            Subscriber(link.endpoint, start="oldest", stop="end", compress=compress) as subscriber,
        ):
            events.append(list(iter(subscriber.get_raw, None)))
            sizes.append(sum(link.sizes))
    assert (events[0], len(events[0])) == (events[1], 312)
    assert sizes[0] < sizes[1] / 4


@pytest.mark.parametrize(
    "frame",
    [
        zlib.compress(bytes(17 << 20)),
        zlib.compress(b"\n" * 9000),
        zlib.compress(b"a\nb")[:-2],
        b"?!",
    ],
    ids=["large", "many", "cut", "corrupt"],
)
def test_a_reply_that_unpacks_to_too_much_or_not_at_all_is_refused(frame):
    with pytest.raises(ValueError, match="the compressed reply"):
        protocol.unpack(frame)


def test_an_idle_link_is_polled_ever_less():
    pace, waits = Pace(), []
    for _ in range(6):
        pace.answered(0, pace.wait)
        waits.append(pace.wait)
    assert waits == [3, 6, 12, 24, 30, 30]
