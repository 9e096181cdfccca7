"""The command line: a module for each command, which only parses and prints."""

import os
import sys
from importlib import import_module

import click

from emdr20d.errors import Error, reason
from emdr20d.text import printable
from emdr20d.version import __version__

_COMMANDS = (
    "run",
    "demo",
    "simulate",
    "subscribe",
    "status",
    "history",
    "report",
    "inspect",
    "export",
    "winds",
    "archive",
    "check-config",
    "reload",
    "test-alert",
    "silence",
    "backup",
    "restore",
    "keygen",
    "relay",
    "centre",
)


class _Commands(click.Group):
    """The group of all commands, which imports only the command that is run.

    It turns a command's error into one sentence and an exit status.
    """

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            # The program that reads the output has all that it wants, as with `| head`.
            _drop_output()
        except KeyboardInterrupt:
            sys.exit(130)
        except Error as error:
            click.echo(f"emdr20d: {printable(str(error))}", err=True)
            sys.exit(error.exit_status)
        except OSError as error:
            _drop_output()
            place = f"{error.filename}: " if error.filename else ""
            click.echo(f"emdr20d: {printable(place + reason(error))}", err=True)
            sys.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="emdr20d")
def _emdr20d() -> None:
    """Every meteor of an ATRAD EMDR20 radar, once, as it is written."""


def main() -> None:
    # NumPy would start a thread and a buffer for each core. They help only with large matrices,
    # which this program never has.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _emdr20d(prog_name="emdr20d")


def _drop_output() -> None:
    """Send the rest of standard output to the null device.

    Python flushes standard output as it exits, and would print an error if that failed again.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
