import contextlib
import json

import pytest
import zmq

from emdr20d.wire import protocol
from tests.support import network
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.process import Service
from tests.support.waiting import until


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A daemon with 3,000 events, for tests that add none."""
    with contextlib.closing(Service(tmp_path_factory.mktemp("filled"))) as service:
        append(service.file, *series(300, count=9))
        service.start()
        service.await_seq(3000)
        yield service


def read(service, after=0, **fields):
    head, frames = network.ask(service.replay, {"op": "read", "after": after, **fields})
    return head, [json.loads(body)["seq"] for body in frames[1::2]]


def test_a_reply_has_the_events_byte_for_byte_as_published(service):
    service.start()
    with network.listen(service.publish) as listener:
        append(service.file, Acq(NOON))
        published = []
        while len(published) < 8:
            frames = listener.recv_multipart()
            published += frames * (frames[0] != b"heartbeat")
    head, frames = network.ask(service.replay, {"op": "read", "after": 0})
    assert frames == published
    assert head == {
        "stream": service.status()["stream"],
        "first_seq": 1,
        "last_seq": 4,
        "cursor": 4,
    }


def test_the_cursor_pages_through_the_journal(filled):
    head, seqs = read(filled, 5, limit=3)
    assert (seqs, head["cursor"]) == ([6, 7, 8], 8)
    assert read(filled, limit=10**9)[1] == list(range(1, protocol.MAX_EVENTS + 1))
    assert read(filled, 2980, topics=["acq"]) == (head | {"cursor": 3000}, [2981, 2991])
    assert read(filled, protocol.MAX_SEQ)[1] == []


@pytest.mark.parametrize(
    "topic", ["meteor%", "meteor_ok", "*", ".*", "METEOR", "' OR 1=1 --", "\0"]
)
def test_topics_are_plain_prefixes(filled, topic):
    head, seqs = read(filled, topics=[topic])
    assert (seqs, head["cursor"]) == ([], 3000)


@pytest.mark.parametrize(
    "request_",
    [
        b"",
        b"\xff\xfe",
        b"[]",
        b"[" * 60_000,
        b'{"op": "read", "after": 0, "topics": ["\\ud800"]}',
        b'{"op": "read", "after": 0, "wait_seconds": NaN}',
        {"op": "drop"},
        {"op": "read"},
        {"op": "read", "after": -1},
        {"op": "read", "after": 2**63},
        {"op": "read", "after": True},
        {"op": "read", "after": 0, "limit": 0},
        {"op": "read", "after": 0, "topics": "meteor"},
        {"op": "read", "after": 0, "topics": ["x" * protocol.MAX_REQUEST_SIZE]},
        {"op": "seek", "time": "0001-01-01T00:00:00+10:00"},
    ],
    ids=range(15),
)
def test_a_malformed_request_gets_an_error_and_the_loop_goes_on(filled, request_):
    head, frames = network.ask(filled.replay, request_)
    assert (head["error"], frames) == ("bad_request", [])
    assert read(filled, limit=1)[1] == [1]


@pytest.mark.parametrize("envelope", [[], [b""]])
def test_a_dealer_is_served_with_or_without_a_delimiter(filled, envelope):
    with network.connect(zmq.DEALER, filled.replay) as dealer:
        dealer.send_multipart([*envelope, b"too", b"many"])
        assert json.loads(dealer.recv_multipart()[len(envelope)])["error"] == "bad_request"
        dealer.send_multipart([*envelope, b'{"op": "status"}'])
        assert json.loads(dealer.recv_multipart()[len(envelope)])["last_seq"] == 3000


def test_a_read_waits_for_the_first_match(service):
    service.start()
    head, _ = read(service, wait_seconds=0.05)
    assert (head["last_seq"], head["cursor"]) == (0, 0)
    with network.connect(zmq.REQ, service.replay) as reader:
        reader.send_json({"op": "read", "after": 0, "topics": ["alert."], "wait_seconds": 1e9})
        append(service.file, Acq(NOON))
        service.await_seq(4)
        append(service.file, Acq(NOON + 1, locked=False))
        assert reader.recv_multipart()[1::2] == [b"alert.gps_unlocked"]


def test_past_the_limit_of_waiting_readers_comes_a_refusal(service):
    service.start()
    with network.connect(zmq.DEALER, service.replay) as dealer:
        for _ in range(protocol.MAX_WAITING_READERS + 1):
            dealer.send_json({"op": "read", "after": 0, "wait_seconds": 60})
        assert dealer.recv_json()["error"] == "busy"
        assert "error" not in read(service)[0]
        append(service.file, Acq(NOON, 0))
        replies = [dealer.recv_multipart() for _ in range(protocol.MAX_WAITING_READERS)]
    assert {reply[1] for reply in replies} == {b"acquisition"}


def test_a_cursor_that_is_foreign_or_too_old_is_told_so(service):
    append(service.file, *series(100, count=49))
    service.start(journal={"max_mib": 1})
    status = until(lambda: (s := service.status())["last_seq"] == 5000 and s["first_seq"] > 9 and s)
    for fields, code in [({"after": 5}, "expired"), ({"stream": "other"}, "wrong_stream")]:
        head, _ = read(service, **fields)
        assert (head["error"], head["stream"], head["last_seq"]) == (code, status["stream"], 5000)
    head, seqs = read(service, 0, limit=1)
    assert seqs == [head["first_seq"]]
