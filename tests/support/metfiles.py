"""MET files for tests, from a writer that shares no code with the package."""

import json
import math
import os
import struct
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).parents[2]
SAMPLES = sorted((PROJECT / "tests" / "samples").glob("*.met"))
ODD = PROJECT / "tests" / "samples" / "odd"

NOON = 1_609_675_200  # 2021-01-03T12:00:00Z

ECHO = """start_s range_km error_code snr_db power azimuth_deg zenith_deg decay_time_s
    decay_time_error_s diffusion_m2_s diffusion_error_m2_s radial_velocity_m_s
    radial_velocity_error_m_s""".split()  # noqa: SIM905
SPEEDS = ["speed_m_s", "speed_error_m_s", "fitted_range_km", "agility_range_km"]
PHASES = ["phase_differences_deg", "phase_error_deg"]
FIELDS = {1: ECHO, 2: ECHO + PHASES, 3: ECHO + SPEEDS, 4: ECHO + SPEEDS + PHASES}


@dataclass(frozen=True)
class Acq:
    """An acquisition whose meteors are like no other time's."""

    time: int
    count: int = 3
    locked: bool = True
    parameter_revision: int = 2
    data_revision: int = 4
    pairs: int = 4
    frequency_hz: float = 38.9e6
    spare_words: int = 0  # in each row, beyond the sheet's
    values: tuple = ()  # pairs of a field and the value that every meteor has in it

    def meteors(self):
        return [self._meteor(row) for row in range(self.count)]

    def _start_s(self, row):
        return dict(self.values).get("start_s", (row + 1) / 100)

    def _meteor(self, row):
        values = dict.fromkeys(FIELDS[4], 1.7) | {
            "start_s": self._start_s(row),
            "range_km": round(100 + self.time % 7919 / 1000, 3),
            "error_code": 0,
            "power": 1.0 + self.time % 999_983,
            "azimuth_deg": 138.1,
            "zenith_deg": 30.0,
            "phase_differences_deg": [10.5 + pair for pair in range(self.pairs)],
            **dict(self.values),
        }
        return {name: values[name] for name in FIELDS[self.data_revision]}

    def parameter_body(self, order=">"):
        body = struct.pack(order + "ifiif", self.count, self.frequency_hz, 0, 0, 207.1)
        words = [self.locked, 5, 1, 2, 3, 4, 5]
        if self.parameter_revision == 2:
            words = [self.pairs, *words, *(n for pair in range(self.pairs) for n in (pair + 1, 5))]
        return body + struct.pack(f"{order}{len(words)}i", *words)

    def rows(self, order=">"):
        """The rows differ only in their first word, so the rest is packed once."""
        _, *values = self._meteor(0).values()
        words = [word for v in values for word in (v if isinstance(v, list) else [v])]
        rest = struct.pack(f"{order}fi{len(words) - 2}f", *words) + b"more" * self.spare_words
        return [struct.pack(order + "f", self._start_s(row)) + rest for row in range(self.count)]

    def at(self, offset, order=">"):
        """Its records, for this place in a container."""
        magic = 0x2050_0000 + self.parameter_revision
        data = record(magic, self.time, self.parameter_body(order), offset, order)
        if self.count:
            magic, body = 0x2051_0000 + self.data_revision, b"".join(self.rows(order))
            data += record(magic, self.time, body, offset + len(data), order)
        return data

    def bare(self, order=">", magic_for_each=False):
        data = struct.pack(order + "I", 0x2050_0000 + self.parameter_revision)
        data += self.parameter_body(order)
        magic = struct.pack(order + "I", 0x2051_0000 + self.data_revision)
        rows = (magic if magic_for_each else b"").join(self.rows(order))
        return data + (magic + rows if rows else b"")


MIXED = [
    Acq(NOON, data_revision=1, locked=False, values=(("snr_db", -math.inf),)),
    Acq(NOON + 60, pairs=2, values=(("error_code", 2),)),
    Acq(NOON + 120, pairs=5, parameter_revision=1),
]


def series(number, start=NOON, step=60, **options):
    return [Acq(start + index * step, **options) for index in range(number)]


def windy(time, eastward=20.0, northward=-10.0):
    """Eight acquisitions of one echo each, from all round, that drift with this wind."""
    parts = []
    for index in range(8):
        azimuth = math.radians(45 * index)
        velocity = 0.5 * (eastward * math.sin(azimuth) + northward * math.cos(azimuth))
        velocity = round(velocity, 5)
        values = {"azimuth_deg": 45 * index, "radial_velocity_m_s": velocity, "range_km": 104.0}
        parts.append(Acq(time + index, 1, values=tuple(values.items())))
    return parts


def record(magic, time, body, offset, order=">"):
    return struct.pack(order + "IiII", magic, len(body), time, offset + 16) + body


def container(parts, order=">"):
    """A file of acquisitions. Bytes among them go in as they are; a function gets its offset."""
    data = bytearray(struct.pack(order + "4I", 0x2000_0000, 0, 0, 0))
    for part in parts:
        if isinstance(part, Acq):
            data += part.at(len(data), order)
        else:
            data += part(len(data)) if callable(part) else part
    return bytes(data)


def append(path, *parts, cut=None):
    """Add to a file as the radar does, header and all. `cut` is where the last part ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(os.open(path, os.O_RDWR | os.O_CREAT), "r+b", buffering=0) as file:
        if not (size := file.seek(0, os.SEEK_END)):
            size = file.write(container([]))
        data = b""
        for part in parts:
            start = len(data)
            data += part.at(size + start) if isinstance(part, Acq) else part
        file.write(data if cut is None else data[:start] + data[start:][:cut])
        os.pwrite(file.fileno(), struct.pack(">3I", size, NOON, NOON + size), 4)


def append_bytes(path, data):
    with path.open("ab") as file:
        file.write(data)


def meteors_of(acquisitions):
    return [meteor for acquisition in acquisitions for meteor in acquisition.meteors()]


def stored(messages):
    """The stored values of the meteors among messages, to compare with `meteors_of`."""
    return [
        {name: message[name] for name in FIELDS[4] if message[name] is not None}
        for message in messages
        if message["type"] == "meteor"
    ]


def unordered(meteors):
    return sorted(json.dumps(meteor, sort_keys=True) for meteor in meteors)


def right_values(sample):
    return [json.loads(line) for line in sample.with_suffix(".jsonl").read_text().splitlines()]
