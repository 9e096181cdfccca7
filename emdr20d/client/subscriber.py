"""The Subscriber: every event once and in order, across reconnects, restarts and interrupts."""

import contextlib
import math
import os
import threading
from collections import deque
from collections.abc import Iterable
from datetime import date, datetime
from itertools import islice
from types import TracebackType
from typing import TYPE_CHECKING, Self

from emdr20d.client import arguments
from emdr20d.client.cursor_file import CursorFile
from emdr20d.client.fetcher import Fetcher, log
from emdr20d.client.link import Link
from emdr20d.client.subscription import Delivery, Subscription, Wish
from emdr20d.config.settings import DEFAULT_REPLAY
from emdr20d.errors import ConfigError
from emdr20d.events import messages
from emdr20d.events.messages import Event
from emdr20d.host.clock import Clock
from emdr20d.host.waker import Waker

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

    from numpy import datetime64

_THREAD_SECONDS = 0.5  # the longest that a cancelled `async for` leaves its thread working


class Subscriber:
    """A Subscriber follows a daemon's replay endpoint. Use `for` or `async for`, or call `get`.

    `topics` are prefixes, and the default is every topic. `start` is "now", "oldest", the seq of
    the first event wanted, or a time; `stream` names the stream that such a seq belongs to. `stop`
    is a time, or "end" for what the journal holds now. Iteration ends at the stop. A start time
    with a stop time is a period: it gives the events dated in that period, and no others.

    `cursor` is a file that keeps the cursor across restarts. Once the file holds a cursor, reading
    goes on from there, and `start` counts only while the file's first period is read. An event
    counts as dealt with when the next event is asked for, or the subscriber is closed without an
    exception. So after a crash, the one event that was being handled comes again.

    For CURVE, `key` is this client's .key_secret file and `server_key` the daemon's .key file.
    `compress` asks for replies of about a quarter of the size.

    A start time with a stop time gives the events dated in that period, and no others.

    `cursor` is a file that keeps the cursor across restarts. Once it has one, reading goes on from
    there, and `start` counts only while the file's first such period is read.
    An event counts as dealt with when the next is asked for or the subscriber is closed without an
    exception, so after a crash the one event that was in hand comes again.

    For CURVE, `key` is this client's .key_secret file and `server_key` the daemon's .key file.
    `compress` asks for replies of about a quarter of the size.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_REPLAY,
        topics: Iterable[str] | None = None,
        start: "str | int | date | datetime64" = "now",
        *,
        stop: "str | date | datetime64 | None" = None,
        stream: str | None = None,
        cursor: str | os.PathLike[str] | None = None,
        key: str | os.PathLike[str] | None = None,
        server_key: str | os.PathLike[str] | None = None,
        compress: bool = True,
    ) -> None:
        self._clock = Clock()
        begin = arguments.parse_start(start, now := self._clock.time())
        end, prefixes = arguments.parse_stop(stop, now), arguments.parse_topics(topics)
        if isinstance(begin, datetime) and isinstance(end, datetime) and begin >= end:
            raise ConfigError("the start must be before the stop")
        if (
            begin == "now"
            and cursor is None
            and isinstance(end, datetime)
            and end.timestamp() < now
        ):
            log.warning("the stop lies in the past, and the start is now; give an earlier start")
        for doubt in arguments.doubts(prefixes):
            log.warning("%s", doubt)
        wish = Wish(begin, stream, prefixes, end, cursor is not None, compress)

        with contextlib.ExitStack() as closing:
            link = closing.enter_context(contextlib.closing(Link(endpoint, key, server_key)))
            self._waker = closing.enter_context(contextlib.closing(Waker()))
            self._file = None
            if cursor is not None:
                self._file = closing.enter_context(contextlib.closing(CursorFile(cursor)))
                wish = wish._replace(resume=self._file.cursor)
            self._fetcher = Fetcher(link, self._waker.fileno(), self._clock)
            self._state = Subscription(wish), deque[Delivery]()
            # The event that the caller was last given stays queued until the next is asked for.
            self._in_hand: Delivery | None = None
            self._lock = threading.RLock()
            self._closed = self._receiving = False
            self._thread: ThreadPoolExecutor | None = None
            self._make_contact()
            self._closing = closing.pop_all()

    @property
    def finished(self) -> bool:
        """Say whether the stop has been reached, or the subscriber has been closed."""
        return self._closed or (self._state[0].finished and not self._has_more)

    def __iter__(self) -> Self:
        return self

    # Each method that hands out an event takes the event back at an exception, since Ctrl-C can
    # land between any two lines. Only the outermost call can do so safely, so the methods cannot
    # share this code.

    def __next__(self) -> Event:
        before = self._in_hand
        try:
            if (event := self.get()) is None:
                raise StopIteration
            return event
        except BaseException:
            self._in_hand = before
            raise

    def get(self, timeout: float | None = None) -> Event | None:
        """Give the next event, or None if `timeout` seconds pass or the subscriber is finished."""
        before = self._in_hand
        try:
            delivery = self._next(timeout)
            return delivery and messages.decode(delivery.body)
        except BaseException:
            self._in_hand = before
            raise

    def get_raw(self, timeout: float | None = None) -> tuple[str, bytes] | None:
        """Do as `get` does, but give the topic and the JSON exactly as they were published."""
        before = self._in_hand
        try:
            delivery = self._next(timeout)
            return delivery and (delivery.topic.decode(), delivery.body)
        except BaseException:
            self._in_hand = before
            raise

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        """Give the next event, without blocking the event loop.

        A thread fills the queue, and only the caller takes from it, so cancelling loses no event.
        """
        import asyncio
        from concurrent.futures import ThreadPoolExecutor

        while not self.finished:
            if self._has_more and self._lock.acquire(blocking=False):
                try:
                    if (event := self.get(0)) is not None:
                        return event
                finally:
                    self._lock.release()
                continue
            self._thread = self._thread or ThreadPoolExecutor(1, "emdr20d")
            await asyncio.wrap_future(self._thread.submit(self._fill, _THREAD_SECONDS))
        raise StopAsyncIteration

    def close(self) -> None:
        """Stop the subscriber. Any thread may call this, and so end another thread's iteration."""
        self._closed = True
        self._waker.wake()
        with self._lock:
            # A signal handler can call this in the middle of `_fill`, which is still using the link
            # and the cursor file. They then stay open until `close` is called again.
            if not self._receiving:
                with self._closing:
                    self._acknowledge()
                self._file = None
        if self._thread is not None:
            self._thread.shutdown(wait=False)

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

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.__exit__(kind, error, traceback)

    @property
    def _has_more(self) -> bool:
        first_two = list(islice(self._state[1], 2))
        return any(delivery is not self._in_hand for delivery in first_two)

    def _make_contact(self) -> None:
        """Ask the daemon which seqs "now" and "end" stand for.

        They then mean a moment within the constructor's call, unless the daemon cannot be reached.
        """
        while self._state[0].depends_on_now and self._fetcher.fault is None:
            self._fetch(math.inf)

    def _next(self, timeout: float | None) -> Delivery | None:
        with self._lock:
            self._fill(timeout)
            if self._closed or not (queue := self._state[1]):
                return None
            self._in_hand = queue[0]
            return queue[0]

    def _fill(self, timeout: float | None) -> None:
        deadline = math.inf if timeout is None else self._clock.monotonic() + timeout
        with self._lock:
            try:
                self._receiving = True
                self._acknowledge()
                while not (self._state[1] or self._state[0].finished or self._closed):
                    self._fetch(deadline)
                    if self._clock.monotonic() >= deadline:
                        break
            finally:
                self._receiving = False

    def _fetch(self, deadline: float) -> None:
        step = self._fetcher.exchange(self._state[0], deadline)
        self._state = step.subscription, deque(step.deliveries)
        self._acknowledge()

    def _acknowledge(self) -> None:
        (subscription, queue), cursor = self._state, None
        if queue and queue[0] is self._in_hand:
            cursor = queue.popleft().cursor
        # With the queue empty, the cursor can also cover the events that did not match.
        if not queue:
            cursor = subscription.cursor
        if (file := self._file) is not None and cursor is not None:
            file.save(cursor)
