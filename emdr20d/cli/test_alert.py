import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from emdr20d.cli.common import PATH, say
from emdr20d.config import reader
from emdr20d.daemon.notify.destination import destinations
from emdr20d.daemon.notify.notification import trial
from emdr20d.errors import ConfigError


@click.command("test-alert")
@click.option("--config", type=PATH, metavar="FILE", required=True, help="The configuration.")
def command(config: Path) -> None:
    """Send a test through every notification URL.

    The exit status is 1 if any fails.
    """
    settings = reader.read(config)
    if not (routes := destinations(settings.notify.urls)):
        raise ConfigError(f"{config}: notify.urls is empty, so an alert would reach no one")
    notification, failed = trial(settings.site.name), False
    with ThreadPoolExecutor(len(routes)) as threads:
        faults = threads.map(lambda destination: destination.deliver(notification), routes)
        for destination, fault in zip(routes, faults, strict=True):
            say(f"{destination.label}: {'sent' if fault is None else f'FAILED: {fault}'}")
            failed = failed or fault is not None
    if failed:
        sys.exit(1)
