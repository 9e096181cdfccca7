import math
import sys
import threading

import click

from emdr20d.cli.common import connection_options, daemon_at, on_stop, say, say_json, warn
from emdr20d.cli.lines import line
from emdr20d.client.subscriber import Subscriber
from emdr20d.events import messages
from emdr20d.host import logs


@click.command("subscribe")
@connection_options
@click.option("--topic", "topics", multiple=True, metavar="PREFIX", help="Only these topics.")
@click.option(
    "--from",
    "start",
    default="now",
    show_default=True,
    metavar="now|oldest|SEQ|TIME",
    help="Where to begin, unless the cursor file has a place.",
)
@click.option("--to", "until", metavar="end|TIME", help="Stop there. By default, go on for ever.")
@click.option("--cursor", metavar="FILE", help="Keep the place here, and resume from it.")
@click.option("--count", type=click.IntRange(0), metavar="N", help="Stop after this many events.")
@click.option("--json", "as_json", is_flag=True, help="Each event as it was published.")
def command(
    connect: str | None,
    key: str | None,
    server_key: str | None,
    topics: tuple[str, ...],
    start: str,
    until: str | None,
    cursor: str | None,
    count: int | None,
    as_json: bool,
) -> None:
    """Print events, losing none."""
    logs.configure()
    stop = threading.Event()
    # The first contact with the daemon can take a while, so until then a signal exits at once.
    on_stop(sys.exit)
    left = math.inf if count is None else count
    connect, key, server_key = daemon_at(connect, key, server_key)
    with Subscriber(
        connect, topics, start, stop=until, cursor=cursor, key=key, server_key=server_key
    ) as events:
        # From here a signal stops only between events, so that the cursor and the output agree.
        on_stop(stop.set)
        if sys.stderr.isatty():
            # A real radar can be quiet for a minute, so show that the command is working.
            warn(f"following {connect}; Ctrl-C stops")
        while left and not stop.is_set() and not events.finished:
            if (event := events.get_raw(timeout=0.2)) is None:
                continue
            topic, body = event
            if as_json:
                say_json(body)
            else:
                say(line(topic, messages.decode(body)))
            left -= 1
