"""The Subscriber: every event once and in order, across reconnects and restarts."""

import contextlib
import math
import os
import threading
from collections import deque
from collections.abc import Iterable
from datetime import datetime
from types import TracebackType
from typing import Self

from emdr20d.client.cursor_file import Cursor, CursorFile
from emdr20d.client.fetcher import Fetcher
from emdr20d.client.link import Link
from emdr20d.client.subscription import Delivery, Start, Subscription
from emdr20d.config.settings import DEFAULT_REPLAY
from emdr20d.errors import ConfigError
from emdr20d.events import messages
from emdr20d.events.messages import Event
from emdr20d.events.times import in_utc, parse_time
from emdr20d.host.clock import Clock
from emdr20d.host.waker import Waker
from emdr20d.wire.protocol import MAX_SEQ

_FIRST_CONTACT_SECONDS = 3.0


class Subscriber:
    """Follows a daemon's replay endpoint. Iterate over it, or call `get`.

    `topics` are prefixes, and the default is every topic. `start` is "now", "oldest", the seq of
    the first event wanted, or a time; `stream` names the stream that such a seq belongs to.

    `cursor` is a file that keeps the cursor across restarts, and wins over `start` once it has one.
    An event counts as dealt with when the next is asked for or the subscriber is closed without an
    exception, so after a crash the one event that was in hand comes again.

    For CURVE, `key` is this client's .key_secret file and `server_key` the daemon's .key file.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_REPLAY,
        topics: Iterable[str] | None = None,
        start: str | int | datetime = "now",
        *,
        stream: str | None = None,
        cursor: str | os.PathLike[str] | None = None,
        key: str | os.PathLike[str] | None = None,
        server_key: str | os.PathLike[str] | None = None,
    ) -> None:
        begin = parse_start(start)
        prefixes = [topics] if isinstance(topics, str) else list(topics or ())
        with contextlib.ExitStack() as closing:
            link = closing.enter_context(contextlib.closing(Link(endpoint, key, server_key)))
            self._waker = closing.enter_context(contextlib.closing(Waker()))
            self._file = None
            if cursor is not None:
                self._file = closing.enter_context(contextlib.closing(CursorFile(cursor)))
                if (saved := self._file.cursor) is not None:
                    begin, stream = saved.seq + 1, saved.stream
            self._clock = Clock()
            self._subscription = Subscription(begin, stream, prefixes)
            self._fetcher = Fetcher(link, self._subscription, self._waker.fileno(), self._clock)
            self._queue: deque[Delivery] = deque()
            self._in_hand: Cursor | None = None
            self._lock = threading.RLock()
            self._closed = self._receiving = False
            if begin == "now":  # which should mean the moment of this call
                self._fetcher.exchange(self._clock.monotonic() + _FIRST_CONTACT_SECONDS)
                self._acknowledge()
            self._closing = closing.pop_all()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        if (event := self.get()) is None:
            raise StopIteration
        return event

    def get(self, timeout: float | None = None) -> Event | None:
        """The next event, or None if `timeout` seconds pass or the subscriber is closed first."""
        if (delivery := self._next(timeout)) is None:
            return None
        return messages.decode(delivery.body)

    def get_raw(self, timeout: float | None = None) -> tuple[str, bytes] | None:
        """Like `get`, but the topic and the JSON exactly as they were published."""
        if (delivery := self._next(timeout)) is None:
            return None
        return delivery.topic.decode(), delivery.body

    def close(self) -> None:
        """Stop. Any thread may call this, and so end another's iteration."""
        self._closed = True
        self._waker.wake()
        with self._lock:
            if not self._receiving:  # as it is when a signal handler calls this
                with self._closing:
                    self._acknowledge()
                self._file = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if kind is not None:
            self._file = None  # the event in hand was not dealt with
        self.close()

    def _next(self, timeout: float | None) -> Delivery | None:
        deadline = math.inf if timeout is None else self._clock.monotonic() + timeout
        with self._lock:
            self._receiving = True
            try:
                self._acknowledge()
                while not self._queue and not self._closed:
                    self._queue += self._fetcher.exchange(deadline)
                    self._acknowledge()
                    if self._clock.monotonic() >= deadline:
                        break
            finally:
                self._receiving = False
            if self._closed or not self._queue:
                return None
            delivery = self._queue.popleft()
            self._in_hand = delivery.cursor
            return delivery

    def _acknowledge(self) -> None:
        # With nothing queued, the cursor also covers the events that did not match.
        cursor = self._in_hand if self._queue else self._subscription.cursor
        if self._file is not None and cursor is not None:
            self._file.save(cursor)
        self._in_hand = None


def parse_start(start: str | int | datetime) -> Start:
    if start in ("now", "oldest"):
        return "now" if start == "now" else "oldest"
    with contextlib.suppress(ValueError, OverflowError):
        if isinstance(start, datetime):
            return in_utc(start)
        if isinstance(start, str) and not start.isdecimal():
            return parse_time(start)
        if 0 <= int(start) <= MAX_SEQ:
            return int(start)
    raise ConfigError(
        f"cannot start from {start!r}: give now, oldest, a seq, "
        "or a time such as 2021-01-03T12:00:00Z"
    )
