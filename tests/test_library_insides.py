"""What we use of libraries beyond their documented interfaces.

If a test here fails after an upgrade, the module that its name gives needs a change.
`pyproject.toml` has an upper bound for each of these libraries.
"""

import inspect
import tomllib

import apprise
import pytest
import requests
import zmq
from nats.aio.client import Client
from packaging.requirements import Requirement
from requests.adapters import HTTPAdapter
from watchdog.observers.inotify import InotifyEmitter
from zmq.backend import Socket as RawSocket

from emdr20d.relay.connection import Connection
from tests.support.metfiles import PROJECT

pytestmark = pytest.mark.lowest


def parameters(function):
    return list(inspect.signature(function).parameters)[1:]


@pytest.mark.parametrize("name", ["apprise", "requests", "watchdog", "nats-py", "pyzmq"])
def test_the_library_has_an_upper_bound(name):
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    listed = map(Requirement, project["dependencies"] + project["optional-dependencies"]["nats"])
    [requirement] = [each for each in listed if each.name == name]
    assert "<" in {each.operator for each in requirement.specifier}


@pytest.mark.parametrize(
    ("url", "attributes"),
    [
        ("json://127.0.0.1", "optional retry overflow_mode"),
        ("json://127.0.0.1", "socket_connect_timeout socket_read_timeout"),
        ("mailto://me:pw@example.org", "targets cc bcc reply_to from_addr"),
        ("ntfy://127.0.0.1/radar", "topics priority"),
        ("slack://T0/B0/abcd", "channels mode _send"),
        ("tgram://1234:abcd/-1001", "targets"),
        ("dingtalk://abcdefgh", "get_signature"),
        ("pagerduty://key@unused", "dedup action source"),
        ("splunk://radar@abcdefgh", "entity_id routing_key action"),
        ("jira://abcdefgh", "alias apikey region_name"),
    ],
)
def test_apprise_has_the_attributes_that_notify_reads_and_sets(url, attributes):
    plugin = apprise.Apprise.instantiate(url)
    assert [name for name in attributes.split() if not hasattr(plugin, name)] == []


def test_requests_sends_through_the_method_that_notify_answers_replaces(monkeypatch):
    monkeypatch.setattr(requests.Session, "send", lambda _, request, **__: request.method)
    assert requests.post("http://127.0.0.1/") == "POST"


def test_requests_has_the_methods_that_notify_ping_overrides():
    assert len(parameters(requests.Session.rebuild_auth)) == 2
    assert parameters(requests.Session.should_strip_auth) == ["old_url", "new_url"]
    assert parameters(HTTPAdapter.cert_verify) == ["conn", "url", "verify", "cert"]


def test_watchdog_has_the_emitter_that_host_files_subclasses():
    assert parameters(InotifyEmitter.__init__)[:2] == ["event_queue", "watch"]
    assert "event_filter" in parameters(InotifyEmitter.__init__)
    assert parameters(InotifyEmitter.queue_event) == ["event"]


def test_nats_leaves_free_the_names_that_relay_connection_adds():
    added = {"_out", "_cannot_subscribe", "on_error"}
    assert added <= set(dir(Connection()))
    assert not added & set(dir(Client()))
    assert parameters(Client.request)[0] == "subject"


def test_pyzmq_has_the_backend_that_serve_sockets_sends_through():
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        assert isinstance(socket, RawSocket)
        RawSocket.send(socket, b"topic", int(zmq.SNDMORE))
        RawSocket.send(socket, b"body")
