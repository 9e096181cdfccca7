"""SIGKILL at random, while a radar writes and a Subscriber follows."""

import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import msgspec
import pytest

from emdr20d import Subscriber
from tests.support.metfiles import NOON, Acq, append_bytes, container, meteors_of, stored
from tests.support.past import assert_the_past_is_whole
from tests.support.waiting import PATIENCE

KILLS = int(os.environ.get("EMDR20D_KILLS", "12"))
LAST = Acq(NOON + 10**8, 1, values=(("snr_db", 99.5),))


def write_until(done, folder):
    """Acquisitions, in pieces cut at random, to a new file now and then."""
    chance, written = random.Random(1), []
    while not written or written[-1] is not LAST:
        number = len(written)
        if number % 500 == 0:
            (path := folder / f"{number}.met").write_bytes(container([]))
        acquisition = Acq(NOON + number, chance.randrange(6), locked=number % 70 < 50)
        written.append(LAST if done.is_set() else acquisition)
        data = written[-1].at(path.stat().st_size)
        for piece in (data[: (cut := chance.randrange(len(data)))], data[cut:]):
            append_bytes(path, piece)
            done.wait(chance.uniform(0, 0.004))
    return written


def follow(subscriber):
    events = []
    for topic, body in iter(subscriber.get_raw, None):
        events.append(msgspec.json.decode(body))
        if topic == "meteor.ok" and events[-1]["snr_db"] == 99.5:
            break
    return events


@pytest.mark.check
def test_every_meteor_comes_once_through_any_number_of_kills(service):
    service.configure(data_stalled={"enabled": False}, low_rate={"enabled": False})
    chance, done = random.Random(2), threading.Event()
    with ThreadPoolExecutor() as threads, Subscriber(service.replay, start="oldest") as subscriber:
        radar = threads.submit(write_until, done, service.radar)
        follower = threads.submit(follow, subscriber)
        try:
            for _ in range(KILLS):
                service.start() if chance.random() < 0.85 else service.launch()
                # Not a wait for anything: this picks the instant of the next kill.
                done.wait(chance.uniform(0, chance.choice([0.02, 0.5])))
            service.start()
        finally:
            done.set()
        written, events = radar.result(), follower.result(4 * PATIENCE)

    assert events == service.events()
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert stored(events) == meteors_of(written)
    assert sum(event["type"] == "acquisition" for event in events) == len(written)
    locks = [True, *(acquisition.locked for acquisition in written)]
    changes = [now for before, now in pairwise(locks) if now != before]
    assert service.alerts() == [f"gps_unlocked {'cleared' if c else 'raised'}" for c in changes]
    assert service.notices() == []
    assert_the_past_is_whole(service.replay, written)
    print(f"{KILLS} kills: {len(stored(events))} meteors and {len(changes)} alerts, each once")
