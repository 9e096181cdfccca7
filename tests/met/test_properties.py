import struct
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emdr20d.met.decoder import Decoder
from tests.support.decoding import check_any_input, decode, values
from tests.support.metfiles import NOON, Acq, container, meteors_of, record

acquisitions = st.builds(
    Acq,
    time=st.integers(NOON, NOON + 10**6),
    count=st.integers(0, 4),
    locked=st.booleans(),
    parameter_revision=st.integers(1, 2),
    data_revision=st.integers(1, 4),
    pairs=st.integers(0, 5),
)
cuts = st.lists(st.integers(0, 2000), max_size=8)
orders = st.sampled_from("><")
WORDS = [struct.pack(order + "I", n) for n in (0, 1, 0x2050_0002, 0x2051_0004) for order in "><"]


@st.composite
def mangled_files(draw):
    odd = st.builds(replace, acquisitions, spare_words=st.integers(0, 2))
    parts, order = draw(st.lists(odd, max_size=5)), draw(orders)
    bare = b"".join(each.bare(order, draw(st.booleans())) for each in parts)
    data = bytearray(draw(st.sampled_from([container(parts, order), bare])))
    for _ in range(draw(st.integers(0, 4))):
        start, patch = draw(st.integers(0, len(data))), draw(st.binary() | st.sampled_from(WORDS))
        data[start : start + draw(st.just(len(patch)) | st.integers(0, 200))] = patch
    return bytes(data)


@settings(max_examples=4 * settings.default.max_examples)
@given(st.binary() | mangled_files(), cuts)
def test_any_bytes_in_any_pieces_give_the_same_items_and_no_exception(data, cuts):
    check_any_input(data, cuts)


@given(st.lists(st.tuples(acquisitions, st.none() | st.floats(0, 1)), max_size=6), orders, cuts)
def test_exactly_the_untorn_acquisitions_give_meteors(plan, order, cuts):
    data = container([], order)
    for acquisition, share in plan:
        whole = acquisition.at(len(data), order)
        data += whole if share is None else whole[: 4 + int(share * (len(whole) - 5))]
    intact = [acquisition for acquisition, share in plan if share is None]
    assert values(decode(data, cuts)) == meteors_of(intact)


def headers_within_headers(size):
    claims = (
        struct.pack(">IiII", 0x20A0_0000, 1 << 20, NOON, at + 16) for at in range(16, size, 16)
    )
    return container(claims)


HOSTILE = {
    "zeros": lambda size: container([bytes(size)]),
    "magics": lambda size: container([b"\x20\x50\x00\x02" * (size // 4)]),
    "bare magics": lambda size: b"\x20\x50\x00\x02" * (size // 4),
    "spaces": lambda size: b" " * size,
    "headers within headers": headers_within_headers,
    "one long record": lambda size: container([record(0x20A0_0000, NOON, b" " * size, 16)]),
    "one long bare record": lambda size: Acq(NOON, size // 88).bare(magic_for_each=True),
}


@pytest.mark.parametrize("make", HOSTILE.values(), ids=HOSTILE)
def test_each_byte_is_looked_at_a_bounded_number_of_times(make, monkeypatch):
    examined, advance = [], Decoder._advance

    def counting(self, data, final):
        examined.append(len(self.pending) + len(data))
        return advance(self, data, final)

    monkeypatch.setattr(Decoder, "_advance", counting)
    data = make(200_000)
    decode(data, range(0, len(data), 64))
    assert len(data) <= sum(examined) <= 5 * len(data)


@given(st.lists(st.tuples(acquisitions, st.none() | st.floats(0, 1)), max_size=6), orders, cuts)
def test_nor_does_a_torn_acquisition_of_an_unknown_layout(plan, order, cuts):
    data, intact = container([], order), []
    for acquisition, share in plan:
        odd = replace(acquisition, data_revision=1, spare_words=1 + acquisition.pairs)
        whole = odd.at(len(data), order)
        data += whole if share is None else whole[: 4 + int(share * (len(whole) - 5))]
        intact += [odd] * (share is None)
    assert values(decode(data, cuts)) == meteors_of(intact)
