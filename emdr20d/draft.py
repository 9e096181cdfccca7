"""From a slice of a file to the transaction that reports what is new in it. No I/O."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

from emdr20d.checks.board import Board
from emdr20d.events.build import Builder
from emdr20d.events.messages import Event
from emdr20d.ingest.slices import Remark, Slice
from emdr20d.journal.writer import Batch
from emdr20d.met.identity import Identified, digest, identify
from emdr20d.text import printable

# A file of rubbish could give a notice for every few bytes. `emdr20d inspect` lists them all.
NOTICES_A_SLICE = 20


class Draft(NamedTuple):
    batch: Batch
    current: bool  # it has a new record that is current


class Drafter:
    def __init__(
        self, builder: Builder, board: Board, known: Callable[[Sequence[bytes]], set[bytes]]
    ) -> None:
        self._builder = builder
        self._board = board
        self._known = known

    def draft(self, found: Slice, host_time: float) -> Draft:
        acquisitions = identify(found.records, found.path.rpartition("/")[2])
        remarks = [(remark, _digest(remark)) for remark in found.remarks[:NOTICES_A_SLICE]]
        digests = [
            *(each for a in acquisitions for each in (a.digest, a.data_digest) if each),
            *(each for _, each in remarks if each),
        ]
        # The only step that can fail, so it comes before the checks' memory is touched.
        unseen = set(digests) - self._known(digests)

        batch = Batch(digests=sorted(unseen), backlog=bool(acquisitions) and not found.appended)
        if found.cursor or found.gone:
            batch.cursors[found.path] = msgspec.json.encode(found.cursor) if found.cursor else None
        file = printable(found.path)
        for remark, identity in remarks:
            if not identity or _first_sight(identity, unseen):
                message = printable(f"{file}: {remark.message}")
                notice = self._builder.notice(
                    host_time, remark.name, message, file=file, **remark.details
                )
                batch.events.append(notice)
        current = self._add_records(batch.events, acquisitions, unseen, found, file, host_time)
        return Draft(batch, current)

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
        board, taken, any_current, last_dated = self._board, 0, False, None
        for each, new_parameters, new_data in news:
            time = host_time if each.record.time is None else each.record.time
            current = board.is_current(time, found.extends or each.record.time is None)
            if new_parameters:
                acquisition = self._builder.acquisition(each, file, host_time)
                events.append(acquisition)
                if current:
                    events += board.acquisition(acquisition, time, host_time)
                    any_current, last_dated = True, each.record.time
            if new_data:
                own = meteors[taken : (taken := taken + each.record.parameters.meteor_count)]
                events += own
                if current:
                    events += board.meteors(own, time)
                    any_current = True
        if found.fresh and last_dated is not None:
            events += board.clocks(last_dated, host_time)
        return any_current


def _first_sight(identity: bytes, unseen: set[bytes]) -> bool:
    """True only once, since a record can stand twice in one slice."""
    if identity not in unseen:
        return False
    unseen.remove(identity)
    return True


def _digest(remark: Remark) -> bytes:
    if remark.identity is None:
        return b""
    return digest(0, f"{remark.name} {remark.identity}".encode(errors="surrogateescape"))
