import codecs
import re
import tomllib

import pytest
from msgspec import structs

from emdr20d.config import reader
from emdr20d.config.settings import Config, Site, Table
from emdr20d.errors import ConfigError
from tests.support.metfiles import PROJECT

CLEAN = '[site]\nname = "Mohe 漠河"\n\n[watch]\ndirectory = "/data/radar"\nrescan_seconds = 0.5\n'
EXAMPLE = (PROJECT / "config" / "emdr20d.toml").read_text()


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "emdr20d.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader.read_for_daemon(path)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
    ],
    ids=range(9),
)
def test_however_a_file_was_saved_it_reads_like_a_clean_one(read, saved):
    assert read(saved) == read(CLEAN)
    assert read(saved).site.name == "Mohe 漠河"


def test_paths_start_from_home_or_from_the_files_folder(read, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/radar")
    config = read('watch.directory = "~/data"\njournal.directory = "state"')
    assert config.watch.directory == "/home/radar/data"
    assert config.journal.directory == str(tmp_path / "state")


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("[watch]\nrescan_second = 2", "line 2: unknown key watch.rescan_second; .*rescan_seconds"),
        ("[alerts.gps_unlock]", "line 1: .*nearest known key is alerts.gps_unlocked"),
        ("[site]\nkeep_days = 3", "line 2: .*nearest known key is journal.keep_days"),
        ('[watch]\n\nrescan_seconds = "2"', 'line 3: watch.rescan_seconds must be .*, not "2"'),
        ("[watch]\nrescan_seconds = nan", "rescan_seconds must be .*, not nan"),
        ("[journal]\nkeep_days = -1", "keep_days must be a number above 0"),
        ("[site]\nlatitude_deg = 91", "from -90 to 90"),
        ("[site]\nlatitude_deg = 9", "must be set together"),
        ('[zmq]\npublish = "5556"', "must be a ZeroMQ endpoint"),
        ('[http]\nlisten = "127.0.0.1:70000"', "must be an address and a port"),
        ("[alerts.disk_low]\nraise_below_percent = 9", "must not be above clear_above_percent"),
        ("watch = 3", "watch must be a table"),
        ('[site]\nname = "a"\nname = "b"', "line 3: this key has been set already"),
        ("[zmq]\n[site]\n[zmq]", r"line 3: the table \[zmq\] has been begun already; delete"),
        ("[alerts.disk_low]\n[alerts.disk_low]", r"into the first \[alerts.disk_low\]"),
        ("[site]\nname = davis", "line 2: this is not valid TOML.*put text in quotes"),
        ("[site]\nname = \u201cdavis\u201d", "line 2: .*curly quote"),
        ('[watch]\ndirectory = "D:\\radar\\met"', "line 2: .*backslash"),
        ('[site]\nname = "Andøya"'.encode("latin-1"), "line 2: the byte 0xf8 is not UTF-8"),
        ("", "watch.directory is not set"),
    ],
)
@pytest.mark.lowest
def test_a_mistake_gets_one_sentence_with_its_line(read, content, said):
    with pytest.raises(ConfigError, match=said) as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "content",
    [
        '[notify]\nurls = "mailto://me:hunter2@example.org"',
        '[notify]\nurls = ["tgram://hunter2/1"',
        '[notify]\nurl = ["tgram://hunter2/1"]',
        '[http]\nlisten = "tgram://hunter2/1"',
    ],
)
def test_a_mistake_does_not_show_a_secret(read, content):
    with pytest.raises(ConfigError) as refusal:
        read(content)
    assert "hunter2" not in str(refusal.value)


def test_flags_win_and_the_state_folder_follows_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/xdg")
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    assert reader.read_for_daemon(None, tmp_path).journal.directory == "/xdg/emdr20d"
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/one:/var/lib/two")
    assert reader.read_for_daemon(None, tmp_path).journal.directory == "/var/lib/one"
    config = reader.read_for_daemon(PROJECT / "config" / "emdr20d.toml", tmp_path, tmp_path / "s")
    assert (config.watch.directory, config.journal.directory) == (str(tmp_path), f"{tmp_path}/s")


def test_the_example_explains_every_key():
    def keys(table):
        values = structs.asdict(table) if isinstance(table, Table) else table
        return {k: keys(v) if isinstance(v, Table | dict) else None for k, v in values.items()}

    example = tomllib.loads(re.sub(r"(?m)^#(?=\w)", "", EXAMPLE))
    assert reader.from_keywords(Site, "site", example["site"]).attributes
    example["site"]["attributes"] = {}  # whose keys the user chooses
    assert keys(example) == keys(Config())


def test_the_example_shows_the_true_defaults(read):
    assert read(re.sub(r"(?m)^#(?=\w)(?!.*# example)", "", EXAMPLE)) == read(EXAMPLE)
