"""Fuzzes the decoder, the messages, the checks and the winds. See docs/reliability.md."""

import sys
from zlib import crc32

import atheris

with atheris.instrument_imports(include=["emdr20d"]):
    from tests.support.decoding import check_any_input
from tests.support.metfiles import SAMPLES, container, series


def one_input(data):
    seed = crc32(data)
    check_any_input(data, [(seed >> shift) % (len(data) + 1) for shift in (0, 7, 14)])


def write_seeds(folder):
    parts = [*series(1, count=0), *series(2, count=2)]
    seeds = [sample.read_bytes() for sample in SAMPLES] + [container(parts, "<")]
    seeds += [b"".join(a.bare(order, each) for a in parts) for order in "><" for each in (0, 1)]
    for number, seed in enumerate(seeds):
        with open(f"{folder}/seed-{number}", "wb") as file:
            file.write(seed)


if __name__ == "__main__":
    write_seeds(sys.argv[1])
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
