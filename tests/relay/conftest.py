import contextlib

import pytest

from tests.support.jetstream import NatsServer
from tests.support.metfiles import NOON, Acq, append
from tests.support.process import EMDR20D, Process, Service


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def server(tmp_path, stack):
    server = stack(NatsServer(tmp_path))
    server.start()
    return server


@pytest.fixture
def radar(tmp_path, stack):
    def radar(name, started=True):
        service = stack(Service(tmp_path / str(len(list(tmp_path.iterdir())))))
        service.configure(site={"name": name})
        append(service.file, Acq(NOON))
        if started:
            service.start()
        return service

    return radar


@pytest.fixture
def relay(tmp_path, stack, server):
    def relay(*endpoints, url=server.url, options=(), program=EMDR20D):
        connects = [word for endpoint in endpoints for word in ("--connect", endpoint)]
        return stack(Process(tmp_path, [*program, "relay", *connects, "--nats", url, *options]))

    return relay
