"""From a slice of a file to the transaction that reports what is new in it. No I/O."""

from collections.abc import Callable, Sequence

import msgspec

from emdr20d.daemon.checks.liveness import Arrival
from emdr20d.daemon.checks.suite import Checks
from emdr20d.daemon.checks.unreadable import FileFault
from emdr20d.daemon.ingest.slices import FileNotice, Slice
from emdr20d.daemon.journal.writer import Transaction
from emdr20d.events.build import Builder
from emdr20d.events.messages import Event
from emdr20d.met.identity import Identified, digest, identify
from emdr20d.text import printable

# A file of rubbish could give a notice for every few bytes. `emdr20d inspect` lists them all.
NOTICES_A_SLICE = 20


class TransactionBuilder:
    def __init__(
        self, builder: Builder, checks: Checks, known: Callable[[Sequence[bytes]], set[bytes]]
    ) -> None:
        self._builder = builder
        self._checks = checks
        self._known = known

    def build(self, found: Slice, host_time: float) -> Transaction:
        acquisitions = identify(found.records, found.path.rpartition("/")[2])
        notices = [(notice, _digest(notice)) for notice in found.notices[:NOTICES_A_SLICE]]
        digests = [
            *(each for a in acquisitions for each in (a.digest, a.data_digest) if each),
            *(each for _, each in notices if each),
        ]
        # The only step that can fail, so it comes before the checks' memory is touched.
        unseen = set(digests) - self._known(digests)

        backlog = bool(acquisitions) and not found.watched
        transaction = Transaction(digests=sorted(unseen), backlog=backlog)
        if found.offset or found.gone:
            offset = msgspec.json.encode(found.offset) if found.offset else None
            transaction.offsets[found.path] = offset
        file = printable(found.path)
        for notice, identity in notices:
            if not identity or _first_sight(identity, unseen):
                message = printable(f"{file}: {notice.message}")
                transaction.events.append(
                    self._builder.notice(
                        host_time, notice.name, message, file=file, **notice.details
                    )
                )
            if notice.name == "file_replaced":
                self._checks.file_replaced(file)
        if transaction.events:
            self._checks.stored.memory.totals.faults_not_listed += len(found.notices) - len(notices)

        records = self._records(acquisitions, unseen, found, file, host_time)
        transaction.events += records
        if found.fault is not None and not records:
            fault = FileFault(found.fault.message, found.fault.kind in ("not_met", "unreadable"))
            self._checks.bad_write(file, found.modified, fault, host_time)
        elif found.gone or found.opened_again:
            self._checks.file_mended(file)
        return transaction

    def _records(
        self,
        acquisitions: list[Identified],
        unseen: set[bytes],
        found: Slice,
        file: str,
        host_time: float,
    ) -> list[Event]:
        # A data record can be new when its parameter record is not: it came later.
        news = [
            (a, _first_sight(a.digest, unseen), _first_sight(a.data_digest, unseen))
            for a in acquisitions
        ]
        meteors = self._builder.meteors([a for a, _, new_data in news if new_data], host_time)
        begun = [a for a, new_parameters, _ in news if new_parameters]
        events: list[Event] = []
        taken = 0
        for each, new_parameters, new_data in news:
            record = each.record
            if new_parameters:
                arrival = Arrival(
                    time=min(found.modified, host_time) if record.time is None else record.time,
                    file=file,
                    offset=record.offset,
                    read_at=host_time,
                    newest=found.newest and each is begun[-1],
                    watched=found.watched,
                    alone=len(begun) == 1,
                )
                events.append(acquisition := self._builder.acquisition(each, file, host_time))
                events += self._checks.acquisition(acquisition, arrival, found.modified)
                if each is begun[-1]:
                    self._checks.end_of_read(arrival)
            if new_data and each.data:
                own = meteors[taken : (taken := taken + record.parameters.meteor_count)]
                events += [*own, *self._checks.meteors(own, each.data.guess, host_time)]
            elif record.parameters.meteor_count and (fault := found.faults.get(record.end)):
                events += self._checks.data_lost(each.digest.hex(), fault, host_time)
        return events


def _first_sight(identity: bytes, unseen: set[bytes]) -> bool:
    """True only once, since a record can stand twice in one slice."""
    if identity not in unseen:
        return False
    unseen.remove(identity)
    return True


def _digest(notice: FileNotice) -> bytes:
    if notice.identity is None:
        return b""
    return digest(0, f"{notice.name} {notice.identity}".encode(errors="surrogateescape"))
