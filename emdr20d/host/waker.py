"""How another thread, or a signal, interrupts the loop's wait."""

import contextlib
import signal
import socket


class Waker:
    def __init__(self) -> None:
        self._receiver, self._sender = socket.socketpair()
        self._receiver.setblocking(False)
        self._sender.setblocking(False)
        self._has_signals = False

    def fileno(self) -> int:
        """Give a descriptor that is readable from a `wake` until the next `clear`."""
        return self._receiver.fileno()

    def wake(self) -> None:
        # An error is harmless: a full socket means that the loop has been woken already, and a
        # closed socket means that the loop has ended.
        with contextlib.suppress(OSError):
            self._sender.send(b"\0")

    def wake_on_signals(self) -> None:
        """Make every signal wake the loop.

        Python runs a signal's handler only once the main thread wakes, whichever thread got the
        signal.
        """
        signal.set_wakeup_fd(self._sender.fileno(), warn_on_full_buffer=False)
        self._has_signals = True

    def clear(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._receiver.recv(4096)

    def close(self) -> None:
        if self._has_signals:
            signal.set_wakeup_fd(-1)
        self._sender.close()
        self._receiver.close()
