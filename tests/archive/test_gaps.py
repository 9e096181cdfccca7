"""`emdr20d inspect` names the gaps between records, and its own version."""

import json

from emdr20d import __version__
from tests.support.metfiles import NOON, Acq, append, series
from tests.support.process import emdr20d

HOLE = {"start": "2021-01-03T12:09:00.000Z", "end": "2021-01-03T15:09:00.000Z", "seconds": 10_800}
HOLE_IN_WORDS = f"{HOLE['start']} to {HOLE['end']} (3 h)"
BEFORE, AFTER = series(10), series(10, NOON + 540 + 10_800)


def inspected(*arguments):
    """Give the text and the JSON objects. A gap is not damage, so both commands must succeed."""
    text, lines = (emdr20d("inspect", *arguments, *more) for more in ([], ["--json"]))
    assert (text.returncode, lines.returncode) == (0, 0)
    assert f"emdr20d {__version__}" in text.stdout
    return text.stdout, list(map(json.loads, lines.stdout.splitlines()))


def test_a_hole_in_a_file_is_named(tmp_path):
    append(path := tmp_path / "day.met", *BEFORE, *AFTER)
    text, [report] = inspected(path)
    assert (report["gaps"], report["version"]) == ([HOLE], __version__)
    assert ("no damage, 1 gap\n" in text, text.count(HOLE_IN_WORDS)) == (True, 1)


def test_a_hole_between_files_is_named_in_whatever_order_they_come(tmp_path):
    append(tmp_path / "a.met", *AFTER)
    append(tmp_path / "b.met", *BEFORE)
    (tmp_path / "c.met").touch()
    for paths in ([tmp_path], [tmp_path / "a.met", tmp_path / "b.met"]):
        text, (*others, last) = inspected(*paths)
        assert {(len(each["gaps"]), each["gaps_of_all_files"]) for each in others} == {(0, None)}
        assert last["gaps_of_all_files"] == [HOLE]
        assert HOLE_IN_WORDS in text.partition("together")[2]


def test_a_hole_that_another_file_fills_is_no_gap_of_the_folder(tmp_path):
    append(tmp_path / "a.met", *BEFORE, *AFTER)
    append(tmp_path / "late.met", *series(180, NOON + 600))
    text, reports = inspected(tmp_path)
    assert (reports[0]["gaps"], reports[1]["gaps_of_all_files"]) == ([HOLE], [])
    assert "none of over" in text.partition("together")[2]


def test_the_configuration_says_how_long_a_gap_is(tmp_path):
    (config := tmp_path / "x.toml").write_text("[alerts.data_stalled]\nafter_seconds = 100")
    append(tmp_path / "day.met", Acq(NOON), Acq(NOON + 100), Acq(NOON + 201))
    _, [report] = inspected(tmp_path, "--config", config)
    assert (report["gap_after_seconds"], [gap["seconds"] for gap in report["gaps"]]) == (100, [101])


def test_of_hundreds_of_gaps_the_text_has_the_longest(tmp_path):
    earlier, later = series(200, NOON - 200 * 3600, 3600), series(200, AFTER[-1].time + 3600, 3600)
    append(path := tmp_path / "day.met", *earlier, *BEFORE, *AFTER, *later)
    text, [report] = inspected(path)
    assert (len(report["gaps"]), len(text.splitlines()) < 30) == (401, True)
    assert all(part in text for part in (HOLE_IN_WORDS, "16 d 19 h in all", "and 396 more"))


def test_records_with_no_date_show_no_gap(tmp_path):
    append(tmp_path / "a.met", *BEFORE)
    (tmp_path / "bare.met").write_bytes(Acq(NOON).bare())
    assert inspected(tmp_path)[1][-1]["gaps_of_all_files"] == []
