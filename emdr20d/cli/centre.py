import logging
import os
import shlex
import signal
import sys
from pathlib import Path

import click

from emdr20d.cli.common import PATH, log_level_option, needs_linux, on_stop
from emdr20d.client import remotes
from emdr20d.config import reader
from emdr20d.config.network import Network


@click.command("centre")
@click.option("--sites", type=PATH, metavar="FILE", required=True, help="The sites file.")
@log_level_option
def command(sites: Path, log_level: str) -> None:
    """Watch many stations: one page for all, and an alert when one goes quiet.

    It also runs the archive and the relay, if the sites file asks for them. SIGHUP has the file
    read again.
    """
    needs_linux("the centre")
    on_stop(sys.exit)  # until there is a centre to stop
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the file is about to be read anyway
    from emdr20d.centre.loop import Centre
    from emdr20d.host import logs
    from emdr20d.notify.outside import Outside
    from emdr20d.service.reloading import Service, SettingsFile

    file = SettingsFile(sites, lambda _: reader.read_sites(sites))

    def check(network: Network) -> str:
        remotes.of_network(network, sites)
        Outside().destinations(network.notify)
        return network.state_directory

    def start(network: Network, _earlier: Centre | None) -> Centre:
        daemons, named = remotes.of_network(network, sites), shlex.quote(os.path.abspath(sites))
        return Centre(network, daemons, named, Outside(), file.unapplied)

    logs.configure(log_level)
    Service(file, check, start).run()
    # A run of the archive may be under way. It is made to be killed, and cannot be waited for.
    logging.shutdown()
    os._exit(0)
