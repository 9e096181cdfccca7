"""What belongs in the history and is in no event, until the journal can take it. No I/O."""

from msgspec import Struct

from emdr20d.config import digests
from emdr20d.config.settings import Config
from emdr20d.events.past import Entry, Silence

_MOST_WAITING = 1000  # entries, while the journal cannot be written


class Standing(Struct, frozen=True):
    """What is so now. The history gets an entry wherever this differs from the last one stored."""

    settings: dict[str, str]  # a digest of each key's value, since a value may be a secret
    silences: list[Silence] = []
    # For each recipient: why its last message failed, "" if that arrived, or None before the first.
    recipients: dict[str, str | None] = {}


class Diary:
    def __init__(self, config: Config) -> None:
        self.entries: list[Entry] = []
        self.standing = Standing(digests.of(config))

    def add(self, entry: Entry) -> None:
        if len(self.entries) < _MOST_WAITING:
            self.entries.append(entry)
        elif self.entries[-1].name != "not_known":
            message = "more happened while the journal was failing than could be kept"
            self.entries.append(Entry("notice", "not_known", entry.start, entry.start, message))
