"""From a slice of a file to the transaction that reports what is new in it. No I/O."""

from collections.abc import Callable, Sequence

import msgspec

from emdr20d.daemon.checks.suite import Checks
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

    def build(self, found: Slice, host_time: float) -> tuple[Transaction, bool]:
        """The transaction, and whether it has a new record that is current."""
        acquisitions = identify(found.records, found.path.rpartition("/")[2])
        faults = [(fault, _digest(fault)) for fault in found.notices[:NOTICES_A_SLICE]]
        digests = [
            *(each for a in acquisitions for each in (a.digest, a.data_digest) if each),
            *(each for _, each in faults if each),
        ]
        # The only step that can fail, so it comes before the checks' memory is touched.
        unseen = set(digests) - self._known(digests)

        transaction = Transaction(
            digests=sorted(unseen), backlog=bool(acquisitions) and not found.appended
        )
        if found.offset or found.gone:
            transaction.offsets[found.path] = (
                msgspec.json.encode(found.offset) if found.offset else None
            )
        file = printable(found.path)
        for fault, identity in faults:
            if not identity or _first_sight(identity, unseen):
                message = printable(f"{file}: {fault.message}")
                notice = self._builder.notice(
                    host_time, fault.name, message, file=file, **fault.details
                )
                transaction.events.append(notice)
        current = self._add_records(
            transaction.events, acquisitions, unseen, found, file, host_time
        )
        return transaction, current

    def _add_records(
        self,
        events: list[Event],
        acquisitions: list[Identified],
        unseen: set[bytes],
        found: Slice,
        file: str,
        host_time: float,
    ) -> bool:
        # A data record can be new when its parameter record is not: it came later.
        news = [
            (a, _first_sight(a.digest, unseen), _first_sight(a.data_digest, unseen))
            for a in acquisitions
        ]
        meteors = self._builder.meteors([a for a, _, new_data in news if new_data], host_time)
        checks, taken, any_current, last_dated = self._checks, 0, False, None
        for each, new_parameters, new_data in news:
            time = host_time if each.record.time is None else each.record.time
            current = checks.is_current(time, found.extends or each.record.time is None)
            if new_parameters:
                acquisition = self._builder.acquisition(each, file, host_time)
                events.append(acquisition)
                if current:
                    events += checks.acquisition(acquisition, time, host_time)
                    any_current, last_dated = True, each.record.time
            if new_data:
                own = meteors[taken : (taken := taken + each.record.parameters.meteor_count)]
                events += own
                if current:
                    events += checks.meteors(own, time)
                    any_current = True
        if found.fresh and last_dated is not None:
            events += checks.clocks(last_dated, host_time)
        return any_current


def _first_sight(identity: bytes, unseen: set[bytes]) -> bool:
    """True only once, since a record can stand twice in one slice."""
    if identity not in unseen:
        return False
    unseen.remove(identity)
    return True


def _digest(fault: FileNotice) -> bytes:
    if fault.identity is None:
        return b""
    return digest(0, f"{fault.name} {fault.identity}".encode(errors="surrogateescape"))
