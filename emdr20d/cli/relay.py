import asyncio
from importlib.util import find_spec

import click

from emdr20d.cli.common import key_option, log_level_option
from emdr20d.errors import ConfigError, missing_extra
from emdr20d.host import logs


@click.command("relay")
@click.option(
    "--connect",
    "endpoints",
    metavar="ENDPOINT",
    multiple=True,
    required=True,
    help="A daemon's replay endpoint. Give it once for each.",
)
@click.argument("more_endpoints", metavar="[ENDPOINT]...", nargs=-1)
@click.option(
    "--nats",
    "url",
    metavar="URL",
    envvar="EMDR20D_NATS",
    show_envvar=True,
    required=True,
    help="The NATS server. A password is safer in the environment, which `ps` does not show.",
)
@key_option
@click.option(
    "--server-key",
    "server_keys",
    metavar="FILE",
    multiple=True,
    help="And the daemons' .key files: one for all, or one for each endpoint, in order.",
)
@log_level_option
def command(
    endpoints: tuple[str, ...],
    more_endpoints: tuple[str, ...],
    url: str,
    key: str | None,
    server_keys: tuple[str, ...],
    log_level: str,
) -> None:
    """Copy the streams of many radars into NATS JetStream."""
    if find_spec("nats") is None:
        raise missing_extra("the relay", "nats")
    from emdr20d.relay.feed import Remote
    from emdr20d.relay.service import Relay

    endpoints += more_endpoints
    keys = server_keys if len(server_keys) > 1 else (server_keys or (None,)) * len(endpoints)
    if len(keys) != len(endpoints):
        raise ConfigError(f"{len(keys)} server keys do not go with {len(endpoints)} endpoints")
    remotes = {e: Remote(e, key, server_key) for e, server_key in zip(endpoints, keys, strict=True)}
    logs.configure(log_level)
    asyncio.run(Relay(list(remotes.values()), url).run())
