import bz2
import gzip
import json
import lzma
import os

import numpy as np
import pytest

import emdr20d
from tests.support.metfiles import NOON, SAMPLES, Acq, container, record, right_values, series
from tests.support.process import emdr20d as command

A, B, C = series(3)
COMPRESSIONS = [gzip.compress, bz2.compress, lzma.compress]


@pytest.fixture
def saved(tmp_path):
    def saved(data):
        (tmp_path / "day.met").write_bytes(data)
        return tmp_path / "day.met"

    return saved


def inspect(*paths):
    result = command("inspect", "--json", *paths)
    return result.returncode, list(map(json.loads, result.stdout.splitlines()))


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_a_sample_reads_to_its_right_values(sample):
    day, expected = emdr20d.read(sample), right_values(sample)
    assert (day.problems, len(day.acquisitions)) == ([], len(expected))
    for index, (row, right) in enumerate(zip(day.acquisitions, expected, strict=True)):
        assert row["time"] == np.datetime64(right["unix_time"], "s")
        assert row["channels"].tolist() == right["channels"]
        assert row["antenna_pairs"].tolist() == (right.get("antenna_pairs") or [])
        meteors = day.meteors[day.meteors["acquisition"] == index]
        for meteor, values in zip(meteors, right["meteors"], strict=True):
            assert meteor["gps_locked"] == right["gps_locked"]
            for name, value in values.items():
                assert np.array_equal(meteor[name], np.float32(value)), name


def test_mixed_revisions_are_padded_with_nan(saved):
    parts = [Acq(NOON, 1, data_revision=1), Acq(NOON + 1, 1, pairs=1), Acq(NOON + 2, 1, pairs=2)]
    meteors = emdr20d.read(saved(container(parts))).meteors
    assert np.isnan(meteors["speed_m_s"]).tolist() == [True, False, False]
    assert np.isnan(meteors["phase_differences_deg"]).sum(axis=1).tolist() == [2, 1, 0]


def test_a_bare_file_takes_its_modification_time(saved):
    os.utime(path := saved(A.bare("<")), (NOON, NOON))
    meteors = emdr20d.read(path).meteors
    assert (str(meteors["time"][0]), meteors["no_timestamp"][0]) == (
        "2021-01-03T12:00:00.010",
        True,
    )


def test_a_configuration_gives_the_meteors_a_position(saved, tmp_path):
    (tmp_path / "site.toml").write_text("[site]\nlatitude_deg = -68.6\nlongitude_deg = 78")
    meteors = emdr20d.read(saved(container([A])), config=tmp_path / "site.toml").meteors
    assert meteors["latitude_deg"] == pytest.approx(-68.93, abs=0.02)


@pytest.mark.parametrize("compress", COMPRESSIONS)
def test_a_compressed_file_is_known_by_its_content(saved, compress):
    day = emdr20d.read(saved(compress(container([A, B]))))
    assert (len(day.meteors), day.problems) == (6, [])


@pytest.mark.parametrize("compress", COMPRESSIONS)
def test_broken_compression_gives_what_came_before_it(saved, compress):
    packed = compress(container(series(4000)))
    day = emdr20d.read(saved(packed[:-200]))
    assert len(day.meteors) > 3000
    assert "cut short" in day.problems[-1].message
    assert "corrupt" in emdr20d.read(saved(packed[:20] + b"\xff" * 500)).problems[-1].message


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "the file is empty"),
        (b"time,range\n1,2\n", "it is text"),
        (gzip.compress(b"time,range\n1,2\n"), "it is text"),
        (b"\x89PNG\r\n" + bytes(range(99)), "a PNG image"),
        (bytes(999), "filled with zeros"),
        (container([record(0x20A0_0000, NOON, bytes(8), 16)]), "another ATRAD experiment"),
    ],
    ids=range(6),
)
def test_anything_else_is_named(saved, content, said):
    day = emdr20d.read(saved(content))
    assert (len(day.meteors), len(day.acquisitions)) == (0, 0)
    assert said in str(day.problems[0])
    assert said in command("inspect", saved(content)).stdout


def test_inspect_counts_and_places_damage_and_goes_on_to_the_next_file(saved, tmp_path):
    damaged = saved(container([A, b"rubbish", Acq(NOON + 1, 0), B]))
    status, (first, missing, last) = inspect(damaged, tmp_path / "missing", SAMPLES[0])
    assert (status, first["records"], first["acquisitions"], first["meteors"]) == (65, 5, 3, 6)
    assert [(p["offset"], p["size"]) for p in first["problems"]] == [(len(container([A])), 7)]
    assert "no such file" in missing["problems"][0]["message"]
    status, [alone] = inspect(SAMPLES[0])
    assert (alone.pop("gaps_of_all_files"), len(last.pop("gaps_of_all_files"))) == ([], 1)
    assert (status, alone | {"checks": []}) == (0, last | {"checks": []})  # which tell its age


def test_inspect_explains_a_layout_that_it_does_not_know(saved):
    body = A.parameter_body()
    older = [
        record(0x2050_0002, NOON, body, 16),
        lambda at: record(0x2051_0001, NOON, b"x" * 144, at),
    ]
    report = command("inspect", saved(container(older))).stdout
    assert "rows of 48 bytes" in report
    assert "20000000 00000000 00000000 00000000 20500002" in report


def test_a_folder_a_glob_or_a_list_gives_each_meteor_once(tmp_path):
    (tmp_path / "a.met").write_bytes(container([A, B])[:-20])
    (tmp_path / "b.met.gz").write_bytes(gzip.compress(container([B, Acq(NOON + 90, 0)], "<")))
    (tmp_path / "c.met").write_bytes(container([A, Acq(C.time, data_revision=1)]))
    for named in (tmp_path, f"{tmp_path}/*.met*", sorted(tmp_path.iterdir())):
        found = emdr20d.read(named)
        assert (len(found.meteors), len(found.acquisitions)) == (9, 4)
        began = found.acquisitions["time"][found.meteors["acquisition"]]
        assert (found.meteors["time"].astype("M8[s]") == began).all()
        assert [(p.kind, p.file) for p in found.problems] == [("incomplete", f"{tmp_path}/a.met")]
    with pytest.raises(FileNotFoundError):
        emdr20d.read(tmp_path / "*.vel")


def test_an_empty_result_still_makes_frames(saved):
    nothing = emdr20d.read(saved(container([])))
    assert (len(nothing.to_pandas()), nothing.to_xarray().sizes["meteor"]) == (0, 0)
    assert len(emdr20d.fit_winds(nothing)) == 0


def test_the_public_names_are_all_there():
    assert all(getattr(emdr20d, name) for name in emdr20d.__all__)
    assert not hasattr(emdr20d, "Decoder")
