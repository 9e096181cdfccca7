"""A thread for work that may have to wait, such as on a share or a mail server.

The loop itself must never wait for such things.
"""

import threading
from collections.abc import Callable

from emdr20d.host.clock import Clock

Step = Callable[[], float]  # does a little, and returns when it is next due


class Worker:
    """A worker takes a step when it is woken, and from then on also when a step is due."""

    def __init__(self, name: str, step: Step, clock: Clock) -> None:
        self.due = clock.monotonic()  # when the step in hand began, or the next one will
        self.failure: Exception | None = None  # what ended the thread, for the owner to raise
        self._step = step
        self._clock = clock
        self._woken = threading.Event()
        self._closed = False
        threading.Thread(target=self._run, name=name, daemon=True).start()

    def wake(self) -> None:
        self.due = min(self.due, self._clock.monotonic())
        self._woken.set()

    def close(self) -> None:
        """Tell the thread to end. Do not wait for the thread, since a step may hang."""
        self._closed = True
        self.wake()

    def _run(self) -> None:
        try:
            self._woken.wait()
            while not self._closed:
                self._woken.clear()
                self.due = self._clock.monotonic()
                due, now = self._step(), self._clock.monotonic()
                if due > now:
                    self.due = due
                    self._woken.wait(min(due - now, threading.TIMEOUT_MAX))
        except Exception as error:
            self.failure = error
