"""One pass through a file, compressed or not, in pieces of bounded size."""

import bz2
import gzip
import lzma
import os
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from io import BufferedIOBase, BufferedReader

from emdr20d.errors import reason
from emdr20d.met import foreign
from emdr20d.met.decoder import Decoder
from emdr20d.met.layout import Shape
from emdr20d.met.records import Item, OtherRecord, Problem
from emdr20d.text import plural

PIECE_SIZE = 512 << 10

# Compression is recognised by a file's first bytes, since the file's name may be misleading.
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[BufferedReader], BufferedIOBase]]] = {
    b"\x1f\x8b": ("gzip", lambda file: gzip.GzipFile(fileobj=file)),
    b"BZh": ("bzip2", bz2.BZ2File),
    b"\xfd7zXZ": ("xz", lzma.LZMAFile),
}


class Reading:
    """One pass through a file, which yields lists of decoded items.

    Iterate over a reading only once. Its attributes are filled in during the iteration. Offsets
    count the bytes after decompression. Raises OSError if the file cannot be read.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path
        self.modified = 0.0
        self.compression: str | None = None
        self.shape: Shape | None = None
        self.size = 0
        self.share_done = 0.0
        self.head = b""
        self.skipped: Counter[str] = Counter()  # the number of skipped records of each kind
        self._types: set[int] = set()
        self._holds_met = False
        self._broken: Problem | None = None

    def __iter__(self) -> Iterator[list[Item]]:
        decoder = Decoder()
        for piece in self._pieces():
            yield self._sift(decoder.feed(piece))
        items = decoder.finish()
        self.shape = decoder.shape
        if self.shape is None:
            yield [self._broken or Problem("not_met", 0, self.size, foreign.describe(self.head))]
        else:
            yield self._sift(items) + ([self._broken] if self._broken else [])

    @property
    def other_experiment(self) -> Problem | None:
        """Give a problem if the file is a valid ATRAD file, but has no meteor records at all."""
        if self._holds_met or not self.skipped:
            return None
        types = [f"{each:#06x}" for each in sorted(self._types)]
        message = (
            f"not a MET file: it is from another ATRAD experiment, with "
            f"{plural(self.skipped.total(), 'record')} of type {', '.join(types[:8])}"
        )
        return Problem("not_met", 0, self.size, message)

    def _sift(self, items: list[Item]) -> list[Item]:
        """Take out the records that cannot be decoded, and count them by kind.

        Of each kind, the first record is reported as a problem if it holds meteors.
        """
        sifted: list[Item] = []
        for item in items:
            if not isinstance(item, OtherRecord):
                sifted.append(item)
                self._holds_met = self._holds_met or not isinstance(item, Problem)
                continue
            self.skipped[item.message] += 1
            self._types.add(item.magic >> 16)
            self._holds_met = self._holds_met or item.is_met
            if item.is_met and not item.is_empty and self.skipped[item.message] == 1:
                message = f"{item.message}; all of that kind are skipped"
                sifted.append(Problem("unsupported", item.offset, item.end - item.offset, message))
        return sifted

    def _pieces(self) -> Iterator[bytes]:
        with open(os.path.expanduser(self.path), "rb") as file:
            status = os.fstat(file.fileno())
            self.modified = status.st_mtime
            stream: BufferedIOBase = file
            for signature, (name, opener) in _COMPRESSIONS.items():
                if file.peek(len(signature)).startswith(signature):
                    self.compression, stream = name, opener(file)
            while piece := self._next_piece(stream):
                self.head += piece[: foreign.HEAD_SIZE - len(self.head)]
                self.size += len(piece)
                if status.st_size and file.seekable():
                    self.share_done = min(file.tell() / status.st_size, 1.0)
                yield piece

    def _next_piece(self, stream: BufferedIOBase) -> bytes:
        if self.compression is None:
            return stream.read(PIECE_SIZE)
        piece = bytearray()
        try:
            # The data is unpacked in small steps, since a step that fails loses all that it had
            # unpacked.
            while not self._broken and len(piece) < PIECE_SIZE and (step := stream.read1(8192)):
                piece += step
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if isinstance(error, OSError) and error.errno:
                raise  # an error with an errno comes from the disk, and not from the data
            fault = f"is corrupt ({reason(error)}), so values before this may be wrong too"
            if isinstance(error, EOFError):
                fault = "is cut short"
            message = f"the {self.compression} data {fault}"
            self._broken = Problem("damaged", self.size + len(piece), 0, message)
        return bytes(piece)
