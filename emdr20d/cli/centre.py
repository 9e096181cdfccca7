import contextlib
import logging
import os
import shlex
import sys
from pathlib import Path

import click

from emdr20d.cli.common import PATH, log_level_option, needs_linux, on_stop
from emdr20d.client import remotes
from emdr20d.config import reader


@click.command("centre")
@click.option("--sites", type=PATH, metavar="FILE", required=True, help="The sites file.")
@log_level_option
def command(sites: Path, log_level: str) -> None:
    """Watch many stations: one page for all, and an alert when one goes quiet.

    It also runs the archive and the relay, if the sites file asks for them.
    """
    needs_linux("the centre")
    on_stop(sys.exit)  # until there is a centre to stop
    network = reader.read_sites(sites)
    daemons = remotes.of_network(network, sites)
    from emdr20d.centre.loop import Centre
    from emdr20d.host import logs
    from emdr20d.notify.outside import Outside

    logs.configure(log_level)
    named = shlex.quote(os.path.abspath(sites))
    with contextlib.closing(Centre(network, daemons, named, Outside())) as centre:
        on_stop(centre.stop)
        centre.waker.wake_on_signals()
        centre.run()
    # A run of the archive may be under way. It is made to be killed, and cannot be waited for.
    logging.shutdown()
    os._exit(0)
