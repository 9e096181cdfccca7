import gc
import signal
import sys
from pathlib import Path

import click

from emdr20d.cli.common import PATH, log_level_option, needs_linux, on_stop
from emdr20d.config import reader
from emdr20d.config.settings import Config


@click.command("run")
@click.option("--config", type=PATH, metavar="FILE", help="The configuration.")
@click.option("--watch", type=PATH, metavar="DIR", help="The folder that the radar writes to.")
@click.option("--state", type=PATH, metavar="DIR", help="The folder for the journal.")
@log_level_option
def command(config: Path | None, watch: Path | None, state: Path | None, log_level: str) -> None:
    """Watch the radar's folder and publish what it writes.

    Flags override the file. The journal is kept in $STATE_DIRECTORY by default, or else in
    ~/.local/state/emdr20d. SIGHUP has the file read again.
    """
    needs_linux("the daemon")
    on_stop(sys.exit)  # until there is a daemon to stop
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the file is about to be read anyway
    from emdr20d.service.reloading import Service, SettingsFile

    file = SettingsFile(config, reader.read)
    reader.for_daemon(file.in_force, config, watch, state)  # before the slow imports
    from emdr20d.daemon.loop import Daemon
    from emdr20d.daemon.outside import Outside
    from emdr20d.daemon.serve.access import server_keys
    from emdr20d.host import logs

    def check(settings: Config) -> str:
        complete = reader.for_daemon(settings, config, watch, state)
        server_keys(settings.zmq)
        Outside().destinations(settings.notify)
        return complete.journal.directory

    def start(settings: Config, earlier: Daemon | None) -> Daemon:
        complete = reader.for_daemon(settings, config, watch, state)
        daemon = Daemon(complete, Outside(), earlier.snapshot if earlier else None, file.unapplied)
        if earlier is None:
            # These spare the garbage collector from looking through the modules, and from looking
            # many times through each slice of a backlog.
            gc.freeze()
            gc.set_threshold(20_000)
        return daemon

    logs.configure(log_level)
    Service(file, check, start).run()
