"""No command overwrites a radar's file."""

import gzip

import pytest

from tests.support.metfiles import container, series
from tests.support.process import emdr20d

DATA = container(series(3))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("first.met", DATA),
        ("first.MET.gz", gzip.compress(DATA)),
        ("empty.met", b""),
        ("renamed.csv", DATA),
        ("renamed.csv.gz", gzip.compress(DATA)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_output_that_is_a_radars_file_is_refused(tmp_path, name, content):
    (first := tmp_path / name).write_bytes(content)
    (other := tmp_path / "other.met").write_bytes(DATA)
    (link := tmp_path / "link.jsonl").symlink_to(first)
    for command in (["export", "-o", first, other], ["winds", "-o", link, other]):
        result = emdr20d(*command)
        assert (result.returncode, "is a radar's file" in result.stderr) == (1, True)
    assert emdr20d("subscribe", "--connect", "127.0.0.1:1", "--cursor", first).returncode == 78
    assert first.read_bytes() == content


def test_the_simulator_adds_nothing_to_a_real_radars_file(tmp_path):
    (real := tmp_path / "20210103_met.met").write_bytes(DATA)
    result = emdr20d("simulate", tmp_path, "--start", "2021-01-03", "--speed", 0, "--hours", 0.01)
    assert (result.returncode, real.read_bytes()) == (1, DATA)
