"""What a centre costs, and what it costs its sites. Each measure is as in `measures.py`."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

from emdr20d.simulator.radar import Radar
from emdr20d.simulator.sky import Sky
from tests.support.centre import CentreService
from tests.support.network import Proxy, with_curve
from tests.support.process import Service
from tests.support.recipients import Webhook
from tests.support.releases import Release
from tests.support.waiting import until

SITES = 100
SECONDS = 540  # three of the longest holds of a status
DAY = 86_400
PACKET_BYTES = 52  # of IP and TCP, which the proxy does not see


def _cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def _station(folder, program=None):
    """Give a daemon with CURVE and a week of records, its radar, and the keys."""
    service = Service(folder)
    keys, service.program = with_curve(service), program or service.program
    radar = Radar(service.radar, int(time.time()) - 7 * DAY, 300, Sky(meteors_a_day=2000))
    while radar.time < time.time() - 300:
        radar.acquire()
    radar.acquisition_seconds = 10
    service.start(zmq={"heartbeat_seconds": 5})
    return service, radar, keys


def _a_day(link, packets):
    """Each packet has its headers and an answer's. TCP probes a connection idle for a minute."""
    moved = sum(map(len, link.packets[packets:])) + 2 * PACKET_BYTES * len(link.packets[packets:])
    return moved * DAY / SECONDS + 2 * PACKET_BYTES * DAY / 60


def centre(folder):
    """A hundred sites, which are two real daemons behind a proxy each. One link is 2.4 kbit/s."""
    with ExitStack() as stack:
        new = _station(folder / "new")
        old = _station(folder / "old", Release("1.2.0").program)
        for service, *_ in new, old:
            stack.callback(service.close)
        shapes = {"thin": (new, 2400, 1.5), "old": (old,)}
        shapes |= {f"s{number}": (new,) for number in range(SITES - 2)}
        links, sites = {}, {}
        for name, ((service, _, keys), *shape) in shapes.items():
            links[name] = stack.enter_context(closing(Proxy(service.replay, *shape)))
            sites[name] = {"connect": links[name].endpoint, **keys}

        def radars_write():
            for _, radar, _ in new, old:
                while radar.time + 10 < time.time():
                    radar.acquire()

        radars_write()
        until(lambda: all(len(each[0].events("acquisition")) > 2000 for each in (new, old)), 120)
        watcher = stack.enter_context(closing(CentreService(folder / "centre")))
        hook = stack.enter_context(closing(Webhook()))
        began, notify = time.monotonic(), {"urls": [hook.url], "ping_urls": [hook.ping_url]}
        watcher.start(sites, site_unreachable={"after_seconds": 900}, notify=notify)
        until(lambda: all(row["week"] for row in watcher.rows().values()), 120)
        yield f"all rows are whole after {time.monotonic() - began:.0f} s, the thin link's last"
        first_contact = sum(links["s0"].sizes)

        cpu, began = _cpu_seconds(watcher.process), time.monotonic()
        packets = {name: len(link.packets) for name, link in links.items()}
        states = set()
        while time.monotonic() - began < SECONDS:
            time.sleep(3)
            radars_write()
            states |= set(watcher.states().values())  # as an open page does
        share = (_cpu_seconds(watcher.process) - cpu) / SECONDS
        peak = watcher.process.mebibytes()
        yield f"{peak:.0f} MiB (target: under 200), {share:.1%} of a core (target: under 10%)"
        yield f"states seen: {', '.join(sorted(states))}"
        for name in "s0", "thin", "old":
            # The hourly fetch of the week costs less than a first contact.
            weeks = 0 if name == "old" else 24 * first_contact
            megabytes = (_a_day(links[name], packets[name]) + weeks) / 1e6
            connections = links[name].connections
            yield f"{name}: {megabytes:.2f} MB a day (target: under 1), {connections} connection"
