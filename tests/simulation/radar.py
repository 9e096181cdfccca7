"""The radar, its records, and the link that brings them to the folder."""

import math
import random
import struct
from bisect import insort
from collections import deque
from dataclasses import dataclass, field
from datetime import UTC, datetime

FILE_HEADER = struct.pack(">4I", 0x2000_0000, 0, 0, 0)
FILES_KEPT = 60  # of a file each; the station's housekeeping removes the rest


@dataclass(eq=False)
class Record:
    """An acquisition. Its serial number stands in its Nyquist velocity and each meteor's power."""

    serial: int
    made: float  # in true time; -inf for one that this radar did not make in this history
    date: int
    locked: bool
    echoes: list  # start, range, azimuth and radial velocity
    row_bytes: int = 52  # longer rows can be guessed, and shorter ones cannot be read
    torn: bool = False
    filled: bool = False  # it is torn, and stumps with no whole header reach exactly to its end
    arrived: float = math.inf  # when it was whole in the folder
    journalled: dict = field(default_factory=dict)  # seq, by row; the acquisition's row is -1

    @property
    def events(self):
        return 1 + len(self.echoes) * (self.row_bytes >= 52)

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
                    ">ffi10f", start, km, 0, row + 1, self.serial, azimuth, 30, *[1.7] * 4, m_s, 1.7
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
        self.lag = 0.0  # by which the link delays each record
        self.overtaken = []  # for how long each of its next records is only zeros in its file
        self.writing = None  # the file
        self._on_their_way = deque()
        self._unfinished = {}  # by path: what completes the last write
        world.begin(self._observe(), self._chance.uniform(0, world.station.period))
        if world.station.rsync_seconds:
            world.begin(self._rsync())

    def clock(self):
        world = self._world
        return (world.time if world.station.own_clock else world.pc.time()) + self.clock_error

    def record(self, date, made=-math.inf, locked=True, meteors=2):
        chance, period = self._chance, self._world.station.period
        echoes = [
            (chance.randrange(period), chance.randrange(98, 112), *divmod(drift, 100))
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
        start = len(file.data)
        data = record.at(start)
        if self.overtaken and record.made > -math.inf and not record.torn:
            world.folder.append(path, bytes(len(data)), modified)
            world.tell(f"record {record.serial} is zeros in {path}")
            world.rules.file_spoilt()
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
            return world.rules.arrived(record)
        self._unfinished[path] = file, bytes(file.data[start:]), start, data, record
        return world.begin(self._finish_soon(path), chance.choice([0.01, 2.0, 8.0]))

    def deliver(self):
        """Bring what the link lets through, a file after another."""
        world, waiting = self._world, self._on_their_way
        if world.has("the link is down") or (world.station.rsync_seconds and world.has("no power")):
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
            unpowered = world.has("no power") and not world.station.own_clock
            if unpowered or world.has("the radar is stopped"):
                continue
            meteors = 0 if world.has("the transmitter is dead") else self._chance.randrange(5)
            locked = not world.has("GPS is unlocked")
            record = self.record(self.clock() - period, world.time, locked, meteors)
            record.torn = world.has("the radar tears its records")
            record.row_bytes += 4 * world.has("rows are longer")
            record.row_bytes = 48 if world.has("rows are too short") else record.row_bytes
            self._on_their_way.append((self._path(record), record, self.clock()))
            world.rules.made(record)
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
            file.note_filling()
            file.data[hole] = data
            folder.bytes_written += len(data)
            folder.touch(path)
            self.arrive(file, record, start)
        yield from ()

    def arrive(self, file, record, start):
        record.arrived = self._world.time
        insort(file.records, (record, start, start + len(record.at(start))), key=lambda at: at[1])
        self._world.rules.arrived(record)

    def _keep_house(self):
        folder = self._world.folder
        for path in folder.radar_files()[:-FILES_KEPT]:
            if all(record.journalled for record, _, _ in folder.files[path].records):
                folder.remove(path)
