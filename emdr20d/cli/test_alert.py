import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call
from pathlib import Path

import click

from emdr20d.cli.common import PATH, say, warn
from emdr20d.config import reader
from emdr20d.daemon.notify.destination import destinations
from emdr20d.daemon.notify.faults import Fault
from emdr20d.daemon.notify.notification import trial
from emdr20d.daemon.notify.ping import pings
from emdr20d.errors import ConfigError


@click.command("test-alert")
@click.option("--config", type=PATH, metavar="FILE", required=True, help="The configuration.")
def command(config: Path) -> None:
    """Send a test to every recipient, and one ping to every ping URL.

    The exit status is 1 if any fails.
    """
    settings = reader.read(config)
    notification = trial(settings.site.name)
    tests: dict[str, Callable[[], Fault | None]] = {
        each.label: partial(each.deliver, notification) for each in destinations(settings.notify)
    }
    tests |= {ping.label: ping.send for ping in pings(settings.notify.ping_urls)}
    if not tests:
        raise ConfigError(f"{config}: notify.urls is empty, so an alert would reach no one")
    failed = False
    with ThreadPoolExecutor(len(tests)) as threads:
        for label, fault in zip(tests, threads.map(call, tests.values()), strict=True):
            say(f"{label}: {'sent' if fault is None else f'FAILED: {fault.cause}'}")
            failed = failed or fault is not None
    warn('"sent" means that the service took it; see that it has also arrived')
    if failed:
        sys.exit(1)
