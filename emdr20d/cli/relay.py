import asyncio
import os
from importlib.util import find_spec
from pathlib import Path

import click

from emdr20d.cli.common import PATH, key_option, log_level_option
from emdr20d.client import remotes
from emdr20d.errors import missing_extra
from emdr20d.host import logs
from emdr20d.relay.servers import Servers, check_tls_is_kept, security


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
    "urls",
    metavar="URL[,URL]...",
    multiple=True,
    help="The NATS servers. By default $EMDR20D_NATS, where `ps` does not show a password.",
)
@click.option("--nats-creds", type=PATH, metavar="FILE", help="A NATS credentials file.")
@click.option("--nats-ca", type=PATH, metavar="FILE", help="The CA that signed the servers.")
@click.option("--nats-cert", type=PATH, metavar="FILE", help="This relay's TLS certificate.")
@click.option("--nats-key", type=PATH, metavar="FILE", help="The private key of that certificate.")
@key_option
@click.option(
    "--server-key",
    "server_keys",
    metavar="FILE",
    multiple=True,
    help="For CURVE: the daemons' .key files: one for all, or one for each endpoint, in order.",
)
@log_level_option
def command(
    endpoints: tuple[str, ...],
    more_endpoints: tuple[str, ...],
    urls: tuple[str, ...],
    nats_creds: Path | None,
    nats_ca: Path | None,
    nats_cert: Path | None,
    nats_key: Path | None,
    key: str | None,
    server_keys: tuple[str, ...],
    log_level: str,
) -> None:
    """Copy the streams of many radars into NATS JetStream."""
    if find_spec("nats") is None:
        raise missing_extra("the relay", "nats")
    from emdr20d.relay.service import Relay

    if not any(urls := urls or (os.environ.get("EMDR20D_NATS", ""),)):
        raise click.UsageError("Missing option '--nats'.")
    servers, options = Servers(urls), security(nats_creds, nats_ca, nats_cert, nats_key)
    if servers.want_tls or "tls" in options:
        check_tls_is_kept()
    daemons = remotes.of_options(endpoints + more_endpoints, key, server_keys)
    logs.configure(log_level)
    asyncio.run(Relay(daemons, servers, options).run())
