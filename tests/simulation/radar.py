"""The radar, its records, and the link that brings them to the folder."""

import math
import random
import struct
from bisect import insort
from collections import deque
from dataclasses import dataclass, field
from datetime import UTC, datetime

FILE_HEADER = struct.pack(">4I", 0x2000_0000, 0, 0, 0)
PREALLOCATED_BYTES = 8192
FILES_KEPT = 60  # of a file each; the station's housekeeping removes the rest


@dataclass(eq=False)
class Record:
    """An acquisition. Its serial number stands in its Nyquist velocity and each meteor's power."""

    serial: int
    made: float  # in true time; -inf for one that this radar did not make in this history
    date: int
    locked: bool
    echoes: list  # start, range, azimuth and radial velocity
    follows: "Record | None" = field(default=None, repr=False)  # the radar's own last one
    error_code: int = 0
    too_high: bool = False
    is_misdated: bool = False
    row_bytes: int = 52  # longer rows can be guessed, and shorter ones cannot be read
    torn: bool = False
    filled: bool = False  # it is torn, and zeros, or stumps with no whole header, fill its gap
    was_a_hole: bool = False  # its bytes came in place of zeros that a reader may have passed
    arrived: float = math.inf  # when it was whole in the folder
    path: str = ""  # to which it was written
    journalled: dict = field(default_factory=dict)  # seq, by row; the acquisition's row is -1

    @property
    def events(self):
        return 1 + len(self.echoes) * (self.row_bytes >= 52)

    @property
    def is_own(self):
        return self.made > -math.inf

    @property
    def is_copy(self):
        """A record that a power cut tears is no copy: it stands in the radar's own file."""
        return not (self.is_own or self.torn)

    @property
    def is_published(self):
        return len(self.journalled) >= self.events

    def has_meteor(self, row, event):
        names = "start_s", "range_km", "azimuth_deg", "radial_velocity_m_s"
        said = tuple(map(event.get, names)), event["error_code"], event["radial_velocity_error_m_s"]
        is_its_row = (event["power"], event["snr_db"]) == (self.serial, row + 1)
        return is_its_row and not self.torn and said == (self.echoes[row], self.error_code, 1.7)

    @property
    def spoilt(self):
        return bool(self.echoes) and (self.torn or self.row_bytes != 52)

    def at(self, offset):
        count = len(self.echoes)
        body = struct.pack(
            ">ifiif7i", count, 33.2e6, 0, 0, self.serial, self.locked, 5, *range(1, 6)
        )
        data = struct.pack(">IiII", 0x2050_0001, len(body), self.date, offset + 16) + body
        if count:
            rows = b"".join(
                struct.pack(
                    ">ffi10f",
                    *(start, km, self.error_code, row + 1, self.serial, azimuth, 30),
                    *(1.7, 1.7, 1.7, 1.7, m_s, 1.7),
                ).ljust(self.row_bytes, b"x")[: self.row_bytes]
                for row, (start, km, azimuth, m_s) in enumerate(self.echoes)
            )
            place = offset + len(data) + 16
            data += struct.pack(">IiII", 0x2051_0001, len(rows), self.date, place) + rows
        return data


class Radar:
    def __init__(self, world, seed):
        self._world = world
        self._chance = random.Random(seed)
        self.records = []  # all that exist, by serial number
        self.clock_error = 0.0  # on top of the PC's, if the radar runs on it
        self.misdate_by = 0  # its next record
        self.lag = 0.0  # by which the link delays each record
        self.overtaken = []  # for how long each of its next records is only zeros in its file
        self.writing = None  # the file
        self.written = deque(maxlen=100)  # its own latest records in the folder, with their files
        self._last = None  # that it made
        self._on_their_way = deque()
        self._unfinished = {}  # by path: what completes the last write
        world.begin(self._observe(), self._chance.uniform(0, world.station.period))
        if world.station.rsync_seconds:
            world.begin(self._rsync())

    def clock(self):
        world = self._world
        return (world.time if world.station.own_clock else world.pc.time()) + self.clock_error

    @property
    def file(self):
        return self._world.folder.files.get(self.writing)

    def find(self, serial):
        is_one = serial is not None and 0 <= serial < len(self.records) and serial % 1 == 0
        return self.records[int(serial)] if is_one else None

    def arrived_within(self, seconds):
        now = self._world.time
        return [each for each, _ in self.written if 0 <= now - each.arrived < seconds]

    def writes_unread(self, seconds):
        """Count the recent writes to a shut file that a rescan must have seen."""
        world, seen = self._world, set()
        if world.has("a file is shut"):
            look = world.station.rescan_seconds + 30
            for record, file in self.written:
                is_there = world.folder.files.get(record.path) is file
                is_shut = file.shut and record.arrived > file.readable_since
                if is_there and is_shut and look < world.time - record.arrived < seconds - look:
                    seen.add(record.arrived // (2 * look))  # those between two looks are one
        return len(seen)

    def record(self, date, made=-math.inf, locked=True, meteors=2, nearest_km=98):
        chance, period = self._chance, self._world.station.period
        echoes = [
            (chance.randrange(period), nearest_km + chance.randrange(10), *divmod(drift, 100))
            for drift in [chance.randrange(36_000) for _ in range(meteors)]
        ]
        self.records.append(record := Record(len(self.records), made, int(date), locked, echoes))
        return record

    def put(self, path, record, modified=None):
        """Append a record to a file of the folder, as sound or as badly as the radar writes now."""
        world, chance = self._world, self._chance
        self._finish(path)
        file = world.folder.create(path)
        if not file.data:
            world.folder.append(path, FILE_HEADER, modified)
        start, record.path = len(file.data) - file.spare, path
        data = record.at(start)
        if record.is_own:
            self.written.append((record, file))
        if record.spoilt or record.torn:
            world.timeline.mark("a file is spoilt")
        if record.is_own and world.has("the radar preallocates") and file.spare < 2 * len(data):
            world.folder.allocate(path, PREALLOCATED_BYTES)
        if file.spare:
            # Zeros that follow a part of a last row cannot be seen, which is a stated limit. So
            # such a file gets whole records or none.
            if not record.torn:
                world.folder.append(path, data, modified)
                self.arrive(file, record, start)
            return None
        if self.overtaken and record.is_own and not record.torn:
            world.folder.append(path, bytes(len(data)), modified)
            file.note_zeros(start, start + len(data))
            world.tell(f"record {record.serial} is zeros in {path}")
            world.timeline.mark("a file is spoilt")
            return world.begin(self._fill(path, file, start, record), self.overtaken.pop())
        pieces = world.has("the radar writes in pieces") and not world.station.rsync_seconds
        zeros = pieces and world.has("the share shows zeros first")
        if not (record.torn or pieces):
            world.folder.append(path, data, modified)
            return self.arrive(file, record, start)
        # The manual's limits: a stump under 4 bytes, or zeros in a last row alone, cannot be seen.
        cut = chance.randrange(4, len(data) - (record.row_bytes if zeros else 3))
        world.folder.append(path, data[:cut].ljust(len(data) * zeros, b"\0"), modified)
        if record.torn:
            file.torn[start + len(data)] = record
            if cut < len(FILE_HEADER) and (earlier := file.torn.get(len(file.data))):
                earlier.filled = True
            return None
        self._unfinished[path] = file, bytes(file.data[start:]), start, data, record
        return world.begin(self._finish_soon(path), chance.choice([0.01, 2.0, 8.0]))

    def deliver(self):
        """Bring what the link lets through, a file after another."""
        world, waiting = self._world, self._on_their_way
        no_rsync = world.station.rsync_seconds and world.has("no power", "the PC sleeps")
        if world.has("the link is down") or no_rsync:
            return
        by_file = {}
        while waiting and waiting[0][1].made + self.lag <= world.time + 0.001:
            path, record, modified = waiting.popleft()
            by_file.setdefault(path, []).append((record, modified))
        for path, writes in by_file.items():
            if world.station.rsync_seconds and path in world.folder.files:
                world.folder.renumber(path)
            for record, modified in writes:
                self.put(path, record, modified)
            self.writing = path
        if world.station.layout == "a file each":
            self._keep_house()

    def _observe(self):
        world, period = self._world, self._world.station.period
        while True:
            yield period
            unpowered = world.has("no power", "the PC sleeps") and not world.station.own_clock
            is_lent = world.time % 3600 >= 3600 - world.station.rest_seconds
            if unpowered or is_lent or world.has("the radar is stopped"):
                continue
            meteors = 0 if world.has("the transmitter is dead") else self._chance.randrange(5)
            locked = not world.has("GPS is unlocked")
            locked &= not (world.has("GPS drops out") and self._chance.random() < 0.1)
            too_high = world.has("heights are wrong")
            error, self.misdate_by = self.misdate_by, 0
            date = self.clock() - period + error
            record = self.record(date, world.time, locked, meteors, 140 if too_high else 98)
            record.too_high, record.error_code = too_high, int(world.has("interference"))
            record.is_misdated = bool(error)
            record.follows, self._last = self._last, record
            record.torn = world.has("the radar tears its records")
            record.row_bytes += 4 * world.has("rows are longer")
            is_fourth = world.has("every fourth record has short rows") and record.serial % 4 == 0
            if is_fourth or world.has("rows are too short"):
                record.row_bytes = 48
            self._on_their_way.append((self._path(record), record, self.clock()))
            if not world.station.rsync_seconds:
                world.begin(self._deliver_once(), self.lag)

    def _path(self, record):
        day, layout = datetime.fromtimestamp(record.date, UTC), self._world.station.layout
        if layout == "a file each":
            return f"{day:%Y%m%d}/{day:%H%M%S}-{record.serial}.met"
        experiment = int(record.made // self._world.station.period) % 2
        return f"{day:%Y/%Y%m%d}{'-ab'[1 + experiment if layout == 'two experiments' else 0]}.met"

    def _deliver_once(self):
        self.deliver()
        yield from ()

    def _rsync(self):
        while True:
            yield self._world.station.rsync_seconds
            self.deliver()

    def _finish_soon(self, path):
        self._finish(path)
        yield from ()

    def _finish(self, path):
        if path in self._unfinished:
            file, written, start, data, record = self._unfinished.pop(path)
            if self._world.folder.files.get(path) is file and file.data[start:] == written:
                file.data[start:] = data
                self._world.folder.bytes_written += len(data)
                self._world.folder.touch(path)
                self.arrive(file, record, start)

    def _fill(self, path, file, start, record):
        folder, data = self._world.folder, record.at(start)
        hole = slice(start, start + len(data))
        if folder.files.get(path) is file and file.data[hole] == bytes(len(data)):
            self._world.tell(f"record {record.serial} has its bytes")
            # A hole that is filled in is promised within five minutes, and not within a rescan.
            self._world.timeline.mark("a file is spoilt")
            file.data[hole], record.was_a_hole = data, True
            folder.bytes_written += len(data)
            folder.touch(path)
            self.arrive(file, record, start)
        yield from ()

    def arrive(self, file, record, start):
        record.arrived = self._world.time
        insort(file.records, (record, start, start + len(record.at(start))), key=lambda at: at[1])

    def _keep_house(self):
        folder = self._world.folder
        for path in folder.radar_files()[:-FILES_KEPT]:
            if all(record.journalled for record, _, _ in folder.files[path].records):
                folder.remove(path)
