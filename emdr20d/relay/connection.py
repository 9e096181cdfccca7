"""A connection to NATS, on which a request that is forbidden fails at once, and says so.

The server does not answer a forbidden request. It sends a separate error that names the subject.
"""

import asyncio
import re
from typing import Any

import structlog
from nats.aio.client import Client
from nats.aio.msg import Msg

from emdr20d.errors import Error, reason

log = structlog.get_logger()

_NO_PERMISSION = "the NATS user has no permission"
_VIOLATION = re.compile(r'permissions violation for (publish|subscription) to "(.+?)"', re.I)


class ForbiddenError(Error):
    """The NATS user may not publish to a subject. Other subjects may work."""


class Connection(Client):
    def __init__(self) -> None:
        super().__init__()
        self._out: dict[asyncio.Timeout, str] = {}  # requests, with their subjects in lower case
        self._cannot_subscribe = False  # the NATS user may not subscribe to the answers

    async def request(self, subject: str, *arguments: Any, **options: Any) -> Msg:
        ending = asyncio.timeout(None)
        try:
            async with ending:
                # The subject is kept in lower case, since nats-py gives the server's errors so.
                self._out[ending] = subject.lower()
                answer = await super().request(subject, *arguments, **options)
                # Python 3.11's wait_for swallows a cancellation that comes with the answer.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError
                return answer
        except TimeoutError:
            # This fault stops every site, and only a new connection can mend it.
            if self._cannot_subscribe:
                raise PermissionError(f"{_NO_PERMISSION} to subscribe to _INBOX.>") from None
            if ending.expired():
                raise ForbiddenError(f"{_NO_PERMISSION} to publish to {subject}") from None
            raise
        finally:
            self._out.pop(ending, None)

    async def on_error(self, error: Exception) -> None:
        log.debug("nats", reason=reason(error))
        if violation := _VIOLATION.search(str(error)):
            self._cannot_subscribe |= violation[1].lower() == "subscription"
            for ending, subject in self._out.items():
                if (
                    self._cannot_subscribe or subject == violation[2].lower()
                ) and not ending.expired():
                    ending.reschedule(0)
