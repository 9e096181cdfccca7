"""SUB sockets that stop reading, and the memory that their queues take."""

import contextlib
import re
import sys

from emdr20d.daemon.serve.sockets import PUBLISH_QUEUE
from tests.support import network
from tests.support.metfiles import NOON, PROJECT, append, series
from tests.support.waiting import until

TIGHT = {"rcvhwm": 1, "rcvbuf": 4096}
# The program, with half a second of patience in place of ten minutes.
IMPATIENT = [
    sys.executable,
    "-c",
    "from emdr20d.cli import main; from emdr20d.daemon.serve import sockets\n"
    "sockets.STALLED_SECONDS = 0.5; main()",
]


def deliver(service, day, meteors):
    """Put a whole file into the folder, and wait until its meteors have been published."""
    total = service.status()["meteors_published"] + meteors
    acquisitions = series(meteors // 100, NOON + day * 86_400, count=100)
    append(path := service.folder / f"{day}.met", *acquisitions)
    path.rename(service.radar / path.name)
    until(lambda: service.status()["meteors_published"] == total)


def is_connected(service):
    """Whether the daemon's end of any connection to its PUB socket is established."""
    port = int(service.publish.rpartition(":")[2])
    with open("/proc/net/tcp") as table:
        rows = [line.split() for line in table]
    return any(row[1].endswith(f":{port:04X}") and row[3] == "01" for row in rows)


def test_ten_sockets_that_stall_on_different_days_take_the_memory_of_one(service):
    unit = (PROJECT / "systemd/emdr20d.service").read_text()
    allowed_mib = int(re.search(r"MemoryMax=(\d+)M", unit)[1])
    service.program = IMPATIENT
    service.start(winds={"enabled": False})
    with contextlib.ExitStack() as stack:
        for day in range(10):
            stack.enter_context(network.listen(service.publish, **TIGHT))
            assert is_connected(service)
            deliver(service, day, PUBLISH_QUEUE)
            until(lambda: not is_connected(service))
        assert service.process.mebibytes() < allowed_mib / 3


def test_a_socket_that_was_cut_off_gets_new_events_once_it_reads_again(service):
    service.program = IMPATIENT
    service.start(winds={"enabled": False})
    with network.listen(service.publish, **TIGHT) as stalled:
        deliver(service, 0, 10_000)
        until(lambda: not is_connected(service))
        until(lambda: stalled.poll(0) and stalled.recv_multipart() and is_connected(service))
        network.receive(stalled, "heartbeat", 3)
        deliver(service, 1, 100)
        assert network.receive(stalled, "meteor.")[0]["seq"] > 10_000


def test_a_socket_that_pauses_through_a_days_backlog_loses_nothing(service):
    service.start(winds={"enabled": False})
    with network.listen(service.publish) as paused:
        deliver(service, 0, 20_000)
        assert len({each["seq"] for each in network.receive(paused, "meteor.", 20_000)}) == 20_000
