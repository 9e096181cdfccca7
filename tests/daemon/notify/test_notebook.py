"""What the notebook makes of journals and files that are not today's."""

import json

import pytest

from emdr20d.daemon.checks.catalog import CATALOG
from emdr20d.events.messages import Alert
from emdr20d.events.times import stamp
from emdr20d.notify.notebook import AlertLog, Notebook

NAME = "gps_unlocked"


def change(seq, state, since):
    envelope = 1, "davis", "stream", seq, f"id{seq}", stamp(since)
    return Alert(*envelope, NAME, state, "critical", stamp(since), "", {})


def notebook_of(folder, told):
    saved = {"format": 1, "recipients": {"url": told}}
    (folder / "notified.json").write_text(json.dumps(saved))
    return Notebook(str(folder), ["url/address"], 500, CATALOG)


def test_what_release_1_0_had_sent_is_known_by_the_ids_in_its_journal(tmp_path):
    notebook = Notebook(str(tmp_path), ["url", "other"], 500, CATALOG)
    changes = [change(1, "raised", 100), change(2, "cleared", 100), change(3, "raised", 200)]
    sent = {"url": {NAME: "id3"}, "other": {NAME: "id2"}}
    assert notebook.attach(AlertLog("stream", 3, changes, sent), 500) == {}
    told = notebook.pages["url"][NAME]
    assert ((told.raised, told.since, told.at), notebook.pages["other"]) == (
        (True, stamp(200), 500),
        {},
    )


def test_a_belief_of_release_1_2_is_tied_to_the_episode_of_its_event(tmp_path):
    notebook = notebook_of(tmp_path, {NAME: {"stream": "stream", "seq": 1, "raised": True}})
    changes = [change(1, "raised", 100), change(2, "cleared", 100), change(3, "raised", 200)]
    assert notebook.attach(AlertLog("stream", 3, changes, {}), 500) == {}
    page = notebook.pages["url/address"]
    assert (page[NAME].since, page[NAME].at, "daemon_restarted" in page) == (stamp(100), 500, True)


@pytest.mark.parametrize("name", [NAME, "journal_failing"])
def test_a_belief_with_no_event_dates_from_when_it_was_told(tmp_path, name):
    notebook = notebook_of(tmp_path, {name: {"stream": "old", "raised": True, "at": 300}})
    unknown = notebook.attach(AlertLog("stream", 0, [], {}), 500)
    assert list(unknown) == [name] * (name == NAME)
    assert (notebook.pages["url/address"][name].since, notebook.believed(500)[name].since) == (
        stamp(300),
        300,
    )


def test_a_restored_journal_knows_a_belief_only_from_its_next_event_on(tmp_path):
    notebook = notebook_of(tmp_path, {NAME: {"stream": "stream", "seq": 9, "raised": True}})
    changes = [change(1, "raised", 100), change(2, "cleared", 100)]
    unknown = [
        list(notebook.attach(AlertLog("stream", seq, changes, {}), 500)) for seq in (2, 2, 3)
    ]
    assert unknown == [[NAME], [NAME], []]


def test_a_message_that_is_only_owed_does_not_make_an_ended_alert_stand(tmp_path):
    notebook = notebook_of(tmp_path, {NAME: {"in_doubt": True}})
    changes = [change(1, "raised", 100), change(2, "cleared", 100)]
    assert notebook.attach(AlertLog("stream", 2, changes, {}), 500) == {}
    assert notebook.pages["url/address"][NAME].since is None
