import gzip

import pytest

from tests.support.metfiles import MIXED, append, container


@pytest.fixture
def archive(tmp_path):
    append(tmp_path / "archive" / "2020" / "a.met", *MIXED[:2])
    (tmp_path / "archive" / "b.MET.gz").write_bytes(gzip.compress(container(MIXED[2:], "<")))
    (tmp_path / "archive" / "b.vel").write_text("winds")
    return tmp_path / "archive"


@pytest.fixture
def site(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        "[site]\nname = 'davis'\nlatitude_deg = -68.6\nlongitude_deg = 78\naltitude_m = 18"
    )
    return path
