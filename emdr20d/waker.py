"""How another thread, or a signal, interrupts the loop's wait."""

import contextlib
import socket


class Waker:
    def __init__(self) -> None:
        self._receiver, self._sender = socket.socketpair()
        self._receiver.setblocking(False)
        self._sender.setblocking(False)

    def fileno(self) -> int:
        """Readable from a `wake` until the next `clear`."""
        return self._receiver.fileno()

    def wake(self) -> None:
        # Full means that the loop has been woken already; closed, that it has ended.
        with contextlib.suppress(OSError):
            self._sender.send(b"\0")

    def clear(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._receiver.recv(4096)

    def close(self) -> None:
        self._sender.close()
        self._receiver.close()
