"""What the daemon is measured beside. Run as a script: CLASS FOLDER ENDPOINT."""

import json
import math
import os
import sqlite3
import struct
import sys
import threading
from datetime import UTC, datetime

import zmq
from watchdog import events
from watchdog.observers import Observer

HEADER, ROW = struct.Struct(">IiII"), struct.Struct(">ffi19f")
NAMES = (
    *("start_s", "range_km", "error_code", "snr_db", "power", "azimuth_deg", "zenith_deg"),
    *("decay_time_s", "decay_time_error_s", "diffusion_m2_s", "diffusion_error_m2_s"),
    *("radial_velocity_m_s", "radial_velocity_error_m_s", "speed_m_s", "speed_error_m_s"),
    *("fitted_range_km", "agility_range_km"),
)


def data_records(data):
    position = 16 if data.startswith(b"\x20\x00") else 0
    while position < len(data):
        magic, length, time, _ = HEADER.unpack_from(data, position)
        position += 16 + length
        if magic == 0x2051_0004:
            yield time, data[position - length : position]


def struct_loop(data):
    """A dict of stored values for each meteor. It knows one revision and checks nothing."""
    for time, body in data_records(data):
        for row in ROW.iter_unpack(body):
            meteor = dict(zip(NAMES, row, strict=False))
            meteor["phase_differences_deg"], meteor["phase_error_deg"] = row[17:21], row[21]
            meteor["time"] = time + row[0]
            yield meteor


class Floor:
    """The bytes as they are, in one message."""

    def __init__(self, socket, _state):
        self.socket = socket

    def publish(self, data):
        self.socket.send_multipart([b"meteor.raw", data])


class DurableFloor:
    """The least that a durable publisher does: one fdatasync, and then a message for each row."""

    def __init__(self, socket, state):
        self.socket, self.file = socket, os.open(state, os.O_RDWR | os.O_CREAT)
        os.write(self.file, bytes(1 << 20))
        os.fsync(self.file)

    def publish(self, data):
        os.pwrite(self.file, data, 0)
        os.fdatasync(self.file)
        for _, body in data_records(data):
            for start in range(0, len(body), ROW.size):
                self.socket.send_multipart([b"meteor.raw", body[start : start + ROW.size]])


class Script(Floor):
    """What one would write in an afternoon: struct, json and PUB, with no journal."""

    def publish(self, data):
        for body in map(as_json, struct_loop(data)):
            self.socket.send_multipart([b"meteor.ok", body])


class DurableScript:
    """The same, with a SQLite commit before it sends."""

    def __init__(self, socket, state):
        self.socket, self.database = socket, sqlite3.connect(state, check_same_thread=False)
        self.database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE meteors (body)"
        )

    def publish(self, data):
        bodies = list(map(as_json, struct_loop(data)))
        with self.database:
            self.database.executemany("INSERT INTO meteors VALUES (?)", zip(bodies))
        for body in bodies:
            self.socket.send_multipart([b"meteor.ok", body])


def as_json(meteor):
    range_km, zenith = meteor["range_km"], math.radians(meteor["zenith_deg"])
    radius = math.sqrt(6371**2 + range_km**2 + 2 * 6371 * range_km * math.cos(zenith))
    meteor["height_km"], meteor["power_db"] = radius - 6371, 20 * math.log10(meteor["power"])
    meteor["time"] = datetime.fromtimestamp(meteor["time"], UTC).isoformat()
    return json.dumps(meteor).encode()


def serve(kind, folder, endpoint):
    socket = zmq.Context().socket(zmq.XPUB)
    socket.sndhwm = 0
    socket.bind(endpoint)
    offsets, publisher = {}, kind(socket, f"{folder}.state")

    class Handler(events.FileSystemEventHandler):
        def dispatch(self, event):
            with open(event.src_path, "rb", buffering=0) as file:
                file.seek(offsets.get(event.src_path, 0))
                data, offsets[event.src_path] = file.read(), file.tell()
            if data:
                publisher.publish(data)

    observer = Observer()
    wanted = [events.FileModifiedEvent, events.FileCreatedEvent]
    observer.schedule(Handler(), folder, recursive=True, event_filter=wanted)
    observer.start()
    socket.recv()  # a subscription
    socket.send_multipart([b"heartbeat", b"{}"])
    threading.Event().wait()


if __name__ == "__main__":
    serve(globals()[sys.argv[1]], *sys.argv[2:])
