"""Asking a daemon for its history and its report, a page at a time."""

import contextlib
import math
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import TypeVar

import msgspec

from emdr20d.client.link import KeyFile, Link, LinkError
from emdr20d.client.status import ask_status
from emdr20d.errors import Error
from emdr20d.events.past import FIRST_RELEASE, HistoryPage, Page, ReportPage
from emdr20d.events.tally import Bin
from emdr20d.wire import protocol
from emdr20d.wire.protocol import GetHistory, GetReport, Reply

P = TypeVar("P", bound=Page)


class TooOldError(Error):
    """The daemon's release keeps no history and no report."""


class PastOf:
    """A daemon's history and report. Each call makes one connection."""

    def __init__(self, endpoint: str, key: KeyFile | None, server_key: KeyFile | None) -> None:
        self._endpoint, self._keys = endpoint, (key, server_key)

    def history(self, start: datetime, end: datetime) -> list[HistoryPage]:
        with self._connected() as link:
            return list(history_pages(link, start, end))

    def report(self, start: datetime, end: datetime, by: Bin) -> list[ReportPage]:
        with self._connected() as link:
            return list(report_pages(link, start, end, by))

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Link]:
        try:
            with contextlib.closing(Link(self._endpoint, *self._keys)) as link:
                yield link
        except LinkError as error:
            raise Error(f"no answer from {self._endpoint}: {error}") from None


def history_pages(link: Link, start: datetime, end: datetime) -> Iterator[HistoryPage]:
    def request(page_start: datetime) -> GetHistory:
        return GetHistory(page_start, end, continued=page_start != start)

    return _pages(link, "history", request, start, HistoryPage)


def report_pages(link: Link, start: datetime, end: datetime, by: Bin) -> Iterator[ReportPage]:
    return _pages(link, "report", lambda at: GetReport(at, end, by), start, ReportPage)


def _pages(
    link: Link,
    what: str,
    request: Callable[[datetime], GetHistory | GetReport],
    start: datetime,
    kind: type[P],
) -> Iterator[P]:
    while True:
        link.send(request(start))
        yield (page := _page(link, what, kind))
        if page.more_from is None:
            return
        if not start.timestamp() < page.more_from < protocol.LAST_TIME:
            raise LinkError("its pages do not follow each other")
        start = datetime.fromtimestamp(page.more_from, UTC)


def _page(link: Link, what: str, kind: type[P]) -> P:
    frames = link.receive(math.inf, None) or []
    try:
        reply = msgspec.json.decode(frames[0], type=Reply)
        if reply.error is None:
            return msgspec.json.decode(protocol.unpack(frames[1])[0], type=kind)
    except (IndexError, ValueError, msgspec.DecodeError):
        raise LinkError("the reply is not that of an emdr20d daemon") from None
    if reply.error == "bad_request" and "$.op" in (reply.message or ""):
        answer = ask_status(link, math.inf, None)
        release = answer[0].version if answer else "an earlier release"
        raise TooOldError(
            f"the daemon at {link.endpoint} runs {release}, which keeps no {what}; "
            f"that needs release {FIRST_RELEASE} or newer"
        )
    raise Error(f"the daemon at {link.endpoint} gives no {what}: {reply.message}")
