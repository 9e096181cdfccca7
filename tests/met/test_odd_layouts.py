"""Records that depart from the sheet are read as far as they can be, and said to be a guess."""

import json

import numpy as np
import pytest

import emdr20d
from tests.support.decoding import decode, values
from tests.support.metfiles import ECHO, FIELDS, NOON, ODD, Acq, container, record, stored
from tests.support.process import emdr20d as command

RIGHT = values(decode((ODD / "as-the-sheet-says.met").read_bytes()))
CASES = [  # the file, the fields that can be read, and whether they are flagged
    ("data-revision-5", ECHO, True),
    ("longer-rows", ECHO, True),
    ("longer-parameters", FIELDS[4], True),
    ("empty-records", FIELDS[4], False),
]


@pytest.mark.parametrize(("name", "fields", "flagged"), CASES)
def test_the_daemon_and_the_file_tools_read_what_can_be_read(station, name, fields, flagged):
    station.file.write_bytes((ODD / f"{name}.met").read_bytes())
    station.start()
    published = station.events("meteor.flagged" if flagged else "meteor.")
    assert stored(published) == [{field: meteor[field] for field in fields} for meteor in RIGHT]
    assert {"unknown_layout" in meteor["flags"] for meteor in published} == {flagged}
    assert (station.alerts(), station.notices()) == (["data_unreadable raised"] * flagged, [])

    exported = command("export", station.file)
    assert stored(map(json.loads, exported.stdout.splitlines())) == stored(published)
    assert ("was guessed" in exported.stderr) == flagged
    assert ("GUESSED" in command("inspect", station.file).stdout) == flagged
    day = emdr20d.read(station.file)
    assert (day.meteors["unknown_layout"].tolist(), day.problems) == ([flagged] * 12, [])
    assert np.isnan(day.meteors["speed_m_s"]).all() == (fields is ECHO)


def test_rows_that_are_too_short_are_unsupported_and_not_damaged(station):
    station.file.write_bytes((ODD / "rows-of-48-bytes.met").read_bytes())
    station.start()
    assert (station.meteors(), station.notices()) == ([], ["record_unsupported"])
    [alert] = station.events("alert.data_unreadable")
    assert all(part in alert["message"] for part in (station.file.name, "48 bytes", "d inspect"))
    [problem] = emdr20d.read(station.file).problems
    assert (problem.kind, "rows of 48 bytes" in problem.message) == ("unsupported", True)


def with_rows(count, body, revision):
    parameters = record(0x2050_0002, NOON, Acq(NOON, count).parameter_body(), 16)
    return container([parameters, lambda at: record(0x2051_0000 + revision, NOON, body, at)])


@pytest.mark.parametrize(
    ("count", "body", "revision", "kind"),
    [
        (3, b"".join(b"shft" + row for row in Acq(NOON).rows()), 5, "unsupported"),
        (3, b"".join(Acq(NOON, values=(("zenith_deg", 200),)).rows()), 5, "unsupported"),
        (3, b"".join(Acq(NOON, 6).rows()), 4, "damaged"),
        (3, b"".join(Acq(NOON, 4).rows()), 5, "damaged"),
        (3, bytes(88) + b"".join(Acq(NOON, 2).rows()), 5, "damaged"),
    ],
    ids=["fields elsewhere", "no such angle", "twice the rows", "a row more", "a row of zeros"],
)
def test_a_guess_never_makes_a_meteor_of_what_is_none(tmp_path, count, body, revision, kind):
    (path := tmp_path / "day.met").write_bytes(with_rows(count, body, revision))
    day = emdr20d.read(path)
    assert (len(day.meteors), [problem.kind for problem in day.problems]) == (0, [kind])
