import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click

from emdr20d.centre import alerts
from emdr20d.cli.common import PATH, named_or_installed, say, warn
from emdr20d.cli.in_force import unapplied
from emdr20d.config import environment, reader
from emdr20d.daemon.checks.catalog import CATALOG
from emdr20d.errors import ConfigError
from emdr20d.notify.destination import destinations
from emdr20d.notify.notification import trial
from emdr20d.notify.ping import pings
from emdr20d.notify.services import Service


@click.command("test-alert")
@click.option("--config", type=PATH, metavar="FILE", help=f"By default, {reader.INSTALLED}.")
@click.option("--sites", type=PATH, metavar="FILE", help="For a centre, in place of --config.")
def command(config: Path | None, sites: Path | None) -> None:
    """Send a test to every recipient, and one ping to every ping URL.

    For the installed configuration it uses the service's proxy, and not this shell's.
    The exit status is 1 if any fails.
    """
    if config and sites:
        raise click.UsageError("give --sites for a centre, or --config for a station")
    config = sites or named_or_installed(config, "--config FILE")
    if sites:
        network = reader.read_sites(sites)
        notify, notification = network.notify, trial(network.name, alerts.catalog(str(sites)))
    else:
        settings = reader.read(config)
        notify, notification = settings.notify, trial(settings.site.name, CATALOG)
    for warning in environment.adopt_the_services(config) if reader.is_installed(config) else ():
        warn(f"warning: {warning}")
    tests: list[tuple[str, Service, Callable[[], str | None]]] = [
        (each.label, each.service, partial(each.deliver, notification))
        for each in destinations(notify)
    ]
    tests += [(ping.label, ping.service, ping.send) for ping in pings(notify.ping_urls)]
    if not tests:
        raise ConfigError(f"{config}: notify.urls is empty, so an alert would reach no one")
    with ThreadPoolExecutor(len(tests)) as threads:
        results = [(label, service, threads.submit(send)) for label, service, send in tests]
        for label, service, result in results:
            say(f"{label}: {_words(service, result.result())}")
    if any(result.result() is None for *_, result in results):
        warn("a service can take a message and still lose it; see that each has arrived")
    for warning in unapplied(config, bool(sites)):
        warn(f"warning: {warning}. Until then, real alerts use the old settings")
    if any(result.result() for *_, result in results):
        sys.exit(1)


def _words(service: Service, fault: str | None) -> str:
    if fault:
        return f"FAILED: {fault}"
    words = "sent" if service.proven else "handed over; see that it arrived"
    if service.incident_key:
        return f"{words} (as an incident, which was closed at once)"
    return f"{words} ({service.caution})" if service.caution else words
