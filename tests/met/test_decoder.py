import struct

import numpy as np
import pytest

from emdr20d.met import encoder
from emdr20d.met.container import true_headers
from emdr20d.met.decoder import Decoder
from emdr20d.met.identity import identify
from emdr20d.met.records import DataRecord, OtherRecord, ParameterRecord, Problem
from tests.support.decoding import decode, values
from tests.support.metfiles import (
    NOON,
    SAMPLES,
    Acq,
    container,
    meteors_of,
    record,
    right_values,
    series,
)

each_sample = pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
each_order = pytest.mark.parametrize("order", "><")
FIRST, SECOND, THIRD = series(3)


def problems(items):
    return [(item.kind, item.offset, item.size) for item in items if isinstance(item, Problem)]


def test_there_is_a_sample_for_every_pairing_of_revisions():
    assert len(SAMPLES) == 2 * 4


@each_sample
def test_a_sample_decodes_to_its_right_values(sample):
    items, expected = decode(sample.read_bytes()), right_values(sample)
    assert problems(items) == []
    assert values(items) == [meteor for each in expected for meteor in each["meteors"]]
    records = [item for item in items if isinstance(item, ParameterRecord)]
    for found, right in zip(records, expected, strict=True):
        assert found.time == right.pop("unix_time")
        assert found.parameters.meteor_count == len(right.pop("meteors"))
        for name, value in right.items():
            assert np.array_equal(getattr(found.parameters, name), value), name


@each_sample
def test_a_sample_decodes_alike_a_byte_at_a_time_and_split_anywhere(sample):
    data = sample.read_bytes()
    whole = decode(data)
    assert decode(data, range(len(data))) == whole
    for cut in range(len(data)):
        assert decode(data, [cut]) == whole


@each_sample
def test_the_encoder_writes_a_sample_byte_for_byte(sample):
    data = sample.read_bytes()
    written = encoder.file_header(*struct.unpack(">3I", data[4:16]))
    for each in identify(decode(data), ""):
        rows, revision = (each.data.rows, each.data.layout.revision) if each.data else ([], 1)
        found = each.record
        written += encoder.acquisition(len(written), found.time, found.parameters, rows, revision)
    assert written == data


@each_order
def test_revisions_may_change_within_a_file(order):
    mixed = [
        Acq(NOON + 10 * p + d, parameter_revision=p, data_revision=d, pairs=p + d)
        for p in (1, 2)
        for d in (1, 2, 3, 4)
    ]
    assert values(decode(container(mixed, order))) == meteors_of(mixed)


@each_order
@pytest.mark.parametrize("magic_for_each", [False, True])
def test_bare_records_are_read(order, magic_for_each):
    acquisitions = [FIRST, Acq(NOON + 1, 0), Acq(NOON + 2, 1), Acq(NOON + 3, data_revision=1)]
    data = b"".join(each.bare(order, magic_for_each) for each in acquisitions)
    items = decode(data)
    assert (values(items), problems(items)) == (meteors_of(acquisitions), [])
    assert decode(data, range(len(data))) == items


def test_bare_phases_of_no_known_size_are_unsupported():
    unknowable = Acq(NOON, parameter_revision=1, data_revision=2).bare()
    items = decode(unknowable + SECOND.bare())
    assert problems(items) == [("unsupported", 0, len(unknowable))]
    assert values(items) == SECOND.meteors()


@each_order
def test_a_record_torn_at_any_byte_is_reported_and_takes_no_rows_from_the_next(order):
    offset = len(container([FIRST]))
    whole = SECOND.at(offset, order)
    for size in range(1, len(whole)):
        items = decode(container([FIRST, whole[:size], THIRD], order))
        assert values(items) == meteors_of([FIRST, THIRD]), size
        [(kind, start, length)] = problems(items)
        assert (kind, start + length) == ("damaged", offset + size)


@each_order
def test_a_bare_record_torn_at_any_byte_takes_no_rows_from_the_next(order):
    whole = SECOND.bare(order)
    for size in range(1, len(whole)):
        items = decode(FIRST.bare(order) + whole[:size] + THIRD.bare(order))
        assert values(items) == meteors_of([FIRST, THIRD]), size


@pytest.mark.parametrize("filler", [bytes(3), bytes(4096), b"\xff" * 77, b"some text\n"])
def test_what_lies_between_records_is_reported_with_its_place(filler):
    items = decode(container([FIRST, filler, SECOND]))
    assert problems(items) == [("damaged", len(container([FIRST])), len(filler))]
    assert values(items) == meteors_of([FIRST, SECOND])


@pytest.mark.parametrize(
    "claim",
    [
        struct.pack(">IiII", 0x2051_0004, 2**31 - 1, NOON, 32),
        struct.pack(">IiII", 0x2050_0002, -8, NOON, 32),
        record(0x2050_0002, NOON, struct.pack(">i", 10**9) + FIRST.parameter_body()[4:], 16),
    ],
)
def test_an_absurd_claim_is_damage_as_soon_as_a_record_follows(claim):
    items = Decoder().feed(container([claim, SECOND, THIRD]))
    assert problems(items) == [("damaged", 16, len(claim))]
    assert values(items) == SECOND.meteors()


def test_a_data_record_never_borrows_an_earlier_acquisition():
    def orphan(offset):
        return record(0x2051_0004, NOON, b"".join(SECOND.rows()), offset)

    items = decode(container([FIRST, orphan, THIRD]))
    assert values(items) == meteors_of([FIRST, THIRD])
    assert [kind for kind, *_ in problems(items)] == ["damaged"]


def test_a_row_of_zeros_is_no_meteor():
    data = container([FIRST])
    hollow = data[: -len(FIRST.rows()[0]) + 4].ljust(len(data), b"\0")
    assert values(decode(hollow)) == []
    assert [kind for kind, *_ in problems(decode(hollow))] == ["incomplete"]
    followed = decode(hollow + SECOND.at(len(hollow)))
    assert values(followed) == SECOND.meteors()
    assert [kind for kind, *_ in problems(followed)] == ["damaged"]


def test_a_row_may_end_in_zeros():
    calm = Acq(NOON, data_revision=1, values=(("radial_velocity_error_m_s", 0.0),))
    assert values(decode(container([calm]))) == calm.meteors()


@pytest.mark.parametrize("magic", [0x20A0_0000, 0x2050_0009, 0x2051_0000])
def test_other_types_and_revisions_are_skipped_by_their_length(magic):
    items = decode(container([FIRST, lambda at: record(magic, NOON, b"x" * 48, at), SECOND]))
    assert [item.magic for item in items if isinstance(item, OtherRecord)] == [magic]
    assert (values(items), problems(items)) == (meteors_of([FIRST, SECOND]), [])


def test_a_record_right_after_a_good_one_need_not_name_its_place():
    joined = container([FIRST]) + container([SECOND, THIRD])
    assert values(decode(joined)) == meteors_of([FIRST, SECOND, THIRD])


def test_a_file_whose_start_is_lost_gives_the_rest():
    data = container([FIRST, SECOND], "<")
    assert values(decode(bytes(40) + data[40:])) == SECOND.meteors()


def test_the_gps_state_is_known_before_the_meteors_are_written():
    data = container([Acq(NOON, locked=False)])
    items = decode(data[:-50])
    assert [type(item) for item in items] == [ParameterRecord, Problem]
    assert items[0].parameters.gps_locked is False


def test_digests_are_the_same_in_any_place_and_byte_order_and_never_change():
    def digests(data):
        return [(each.digest.hex(), each.data_digest.hex()) for each in identify(decode(data), "")]

    assert digests(container([FIRST])) == digests(container([SECOND, FIRST], "<"))[1:]
    assert digests(container([FIRST])) == [("5ff1b1c0a9171fc078e63e7a", "5ff1b1c0cf205e8cea03b3c2")]


def test_rows_are_a_numpy_view_of_the_body():
    [data] = [item for item in decode(container([FIRST])) if isinstance(item, DataRecord)]
    assert data.rows["phase_differences_deg"].shape == (3, 4)


@pytest.mark.parametrize("order", "><")
def test_headers_are_found_alike_in_short_and_in_long_data(order):
    data = b" " * 7 + container([Acq(NOON), b" rubbish ", Acq(NOON + 60)], order)
    found = true_headers(data, -7, order)
    assert (len(found), found) == (4, true_headers(data + bytes(5000), -7, order))
    assert true_headers(data[: found[-1] + 15], -7, order) == found[:-1]
