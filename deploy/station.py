"""station.py COMMAND ARGUMENT...: what the installer asks of the configuration, journal and daemon.

It works with every release, and so imports none. It relies only on what a release may never
change: the keys of the configuration, and the replay protocol.
"""

import codecs
import json
import os
import socket
import sqlite3
import struct
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

PATIENCE_SECONDS = 20  # for a daemon that has told systemd that it is ready
STEADY_SECONDS = 3


def set_watch(config: str, folder: str) -> None:
    """Name the radar's folder in a new configuration."""
    path, value = Path(config), json.dumps(os.path.abspath(folder), ensure_ascii=False)
    path.write_text(path.read_text("utf-8").replace('"/data/radar"', value), "utf-8")


def state_folder(config: str) -> None:
    folder = _table(config, "journal").get("directory")
    print(_path(config, folder) if folder else "/var/lib/emdr20d")


def stream(journal: str) -> None:
    """Print the journal's identity, or nothing if it is missing or ruined."""
    with suppress(sqlite3.Error, TypeError, ValueError), closing(_open(journal)) as database:
        (origin,) = database.execute("SELECT value FROM state WHERE key = 'origin'").fetchone()
        print(json.loads(origin)["stream"])


def copy(journal: str, target: str) -> None:
    """Copy the journal and its WAL into one file, which a rename can put back."""
    with closing(_open(journal)) as database, closing(sqlite3.connect(target)) as other:
        database.backup(other)


def await_serving(config: str, pid: str, stream: str) -> None:
    """Return once that process has served the journal for a while. `stream` is "" for a new one."""
    settings = _table(config, "zmq")
    deadline, good_since = time.monotonic() + PATIENCE_SECONDS, None
    with ExitStack() as stack:
        keys = _admit(config, settings, stack)
        while good_since is None or time.monotonic() - good_since < STEADY_SECONDS:
            fault = _fault(settings.get("replay", "tcp://127.0.0.1:5557"), pid, keys, stream)
            # This check follows the answer, since that may be from a process that systemd has
            # started in place of the first.
            if pid == "0" or not os.path.exists(f"/proc/{pid}"):
                sys.exit("it started, and then stopped")
            if fault and time.monotonic() > deadline:
                sys.exit(fault)
            good_since = None if fault else good_since or time.monotonic()
            time.sleep(0.25)


def _fault(replay: str, pid: str, keys: dict[str, bytes], stream: str) -> str | None:
    import zmq

    with zmq.Context() as context, context.socket(zmq.REQ) as link:
        link.linger, link.immediate, link.ipv6 = 0, True, socket.has_ipv6
        link.sndtimeo = link.rcvtimeo = 3000
        for name, key in keys.items():
            setattr(link, name, key)
        for endpoint in _endpoints(replay, pid):
            link.connect(endpoint)

        def ask(**request: object) -> Any:
            link.send_json(request)
            return json.loads(link.recv_multipart()[0])

        try:
            status = ask(op="status")
            if status.get("stream") is None or "journal_failing" in status["active_alerts"]:
                return "it cannot use the journal"
            if stream and status["stream"] != stream:
                sys.exit("it gave up the journal, and began a new one")
            newest = ask(op="read", after=max(status["first_seq"], status["last_seq"]) - 1, limit=1)
        except zmq.Again:
            return f"it does not answer on {replay}"
    return f"it cannot read the journal: {newest.get('message')}" if "error" in newest else None


def _endpoints(replay: str, pid: str) -> Iterator[str]:
    """Where the process listens. The setting may name an interface, or any address or port."""
    if replay.startswith("ipc://"):
        yield replay
        return
    descriptors = set()
    for descriptor in Path("/proc", pid).glob("fd/*"):
        with suppress(OSError):
            descriptors.add(os.readlink(descriptor))
    for table in filter(Path.exists, [Path("/proc/net/tcp"), Path("/proc/net/tcp6")]):
        for row in map(str.split, table.read_text().splitlines()[1:]):
            words, port = bytes.fromhex(row[1][:-5]), str(int(row[1][-4:], 16))
            listens = row[3] == "0A" and f"socket:[{row[9]}]" in descriptors
            if listens and replay.rpartition(":")[2] in (port, "*"):
                address = b"".join(struct.pack("=I", *w) for w in struct.iter_unpack(">I", words))
                if len(address) == 4:  # Linux takes "any address" for loopback
                    yield f"tcp://{socket.inet_ntoa(address)}:{port}"
                else:
                    yield f"tcp://[{socket.inet_ntop(socket.AF_INET6, address)}]:{port}"


def _admit(config: str, settings: dict[str, str], stack: ExitStack) -> dict[str, bytes]:
    """With CURVE, list a key until `stack` closes. Its secret half is never written down."""
    import zmq.auth

    if "secret_key_file" not in settings:
        return {}
    public, secret = zmq.curve_keypair()
    listed = _path(config, settings["allowed_keys_directory"]) / "emdr20d-installer.key"
    stack.callback(listed.unlink, missing_ok=True)
    listed.write_text(f'curve\n    public-key = "{public.decode()}"\n')
    server, _ = zmq.auth.load_certificate(_path(config, settings["secret_key_file"]))
    return {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": server}


def _open(journal: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{Path(journal).as_uri()}?mode=rw", uri=True)


def _table(config: str, name: str) -> dict[str, str]:
    data, encoding = Path(config).read_bytes(), "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    return dict(tomllib.loads(data.decode(encoding)).get(name, {}))


def _path(config: str, setting: str) -> Path:
    for_the_service = "~emdr20d" + setting[1:] if setting.startswith("~/") else setting
    return Path(config).parent / os.path.expanduser(for_the_service)


if __name__ == "__main__":
    commands: list[Callable[..., None]] = [set_watch, state_folder, stream, copy, await_serving]
    try:
        {command.__name__: command for command in commands}[sys.argv[1]](*sys.argv[2:])
    except (OSError, ValueError, sqlite3.Error) as error:
        sys.exit(str(error))
