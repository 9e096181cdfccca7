"""What the daemon is measured beside. Run as a script: floor|script FOLDER ENDPOINT."""

import json
import math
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


def struct_loop(data):
    """A dict of stored values for each meteor. It knows one revision and checks nothing."""
    position = 16
    while position < len(data):
        magic, length, time, _ = HEADER.unpack_from(data, position)
        position += 16 + length
        if magic == 0x2051_0004:
            for row in ROW.iter_unpack(data[position - length : position]):
                meteor = dict(zip(NAMES, row, strict=False))
                meteor["phase_differences_deg"], meteor["phase_error_deg"] = row[17:21], row[21]
                meteor["time"] = time + row[0]
                yield meteor


def floor(socket, data):
    socket.send_multipart([b"meteor.raw", data])


def script(socket, data):
    for meteor in struct_loop(data):
        range_km, zenith = meteor["range_km"], math.radians(meteor["zenith_deg"])
        radius = math.sqrt(6371**2 + range_km**2 + 2 * 6371 * range_km * math.cos(zenith))
        meteor["height_km"], meteor["power_db"] = radius - 6371, 20 * math.log10(meteor["power"])
        meteor["time"] = datetime.fromtimestamp(meteor["time"], UTC).isoformat()
        socket.send_multipart([b"meteor.ok", json.dumps(meteor).encode()])


def serve(publish, folder, endpoint):
    socket = zmq.Context().socket(zmq.XPUB)
    socket.sndhwm = 0
    socket.bind(endpoint)
    offsets = {}

    class Handler(events.FileSystemEventHandler):
        def dispatch(self, event):
            with open(event.src_path, "rb", buffering=0) as file:
                file.seek(offsets.get(event.src_path, 0))
                data, offsets[event.src_path] = file.read(), file.tell()
            if data:
                publish(socket, data)

    observer = Observer()
    wanted = [events.FileModifiedEvent, events.FileCreatedEvent]
    observer.schedule(Handler(), folder, recursive=True, event_filter=wanted)
    observer.start()
    socket.recv()  # a subscription
    socket.send_multipart([b"heartbeat", b"{}"])
    threading.Event().wait()


if __name__ == "__main__":
    serve({"floor": floor, "script": script}[sys.argv[1]], *sys.argv[2:])
