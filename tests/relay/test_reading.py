"""The reader in docs/relay.md, as it is printed there."""

import asyncio
import re
import sys

import nats

from tests.support.metfiles import NOON, PROJECT, Acq, append
from tests.support.process import Process
from tests.support.waiting import PATIENCE, until


def test_the_manuals_durable_consumer_goes_on_where_it_left_off(
    server, radar, relay, stack, tmp_path
):
    [code] = re.findall(r"(?s)```python\n(.*?)```", (PROJECT / "docs/relay.md").read_text())
    code = code.replace("nats://reader:PASSWORD@127.0.0.1:4222", server.url)
    sites = davis, mawson = radar("davis"), radar("mawson")
    relay(davis.replay, mawson.replay)

    def relayed(count):
        until(lambda: server.count() == count)
        return {(m["site"], m["id"]) for site in sites for m in site.events("meteor.ok")}

    def printed(reader, count):
        until(lambda: len(reader.lines()) >= count)
        return sorted(tuple(line.split()[:2]) for line in reader.lines())

    def consumer():
        return server.use(lambda jetstream: jetstream.consumer_info("EMDR20D", "heights"))

    early = relayed(8)
    first = stack(Process(tmp_path, [sys.executable, "-c", code]))
    assert printed(first, 6) == sorted(early)
    until(lambda: consumer().num_ack_pending == 0)
    first.stop()
    until(lambda: consumer().num_waiting == 0)

    append(mawson.file, Acq(NOON + 60))
    missed = relayed(12) - early
    second = stack(Process(tmp_path, [sys.executable, "-c", code]))
    assert printed(second, 3) == sorted(missed)

    async def next_fetch():
        async with await nats.connect(server.url) as client:
            await (await client.subscribe("$JS.API.CONSUMER.MSG.NEXT.>")).next_msg(PATIENCE)

    until(lambda: consumer().num_waiting)
    asyncio.run(next_fetch())  # so the reader has outlived a fetch that brought nothing
    append(davis.file, Acq(NOON + 60))
    later = relayed(16) - early
    assert printed(second, 6) == sorted(later)
