"""Writing the past: the report's counts, and the history.

The rule: the past follows the journal as a subscriber would, and commits its bookmark with what it
has counted. So each event counts once, whatever crashes, and no meteor waits for that. The same
rule fills in the past after an upgrade, and after a time under a release that keeps none. If events
were pruned before they were counted, their time is marked as not known.
"""

import math
from datetime import UTC, datetime

import msgspec

from emdr20d.daemon.journal.database import PAGE_SIZE, writing
from emdr20d.daemon.journal.reader import Frames, stored
from emdr20d.daemon.journal.writer import Journal
from emdr20d.daemon.past import counting
from emdr20d.daemon.past.diary import Diary, Standing
from emdr20d.daemon.past.tables import Bookmark, Tables
from emdr20d.events.messages import Alert, Notice
from emdr20d.events.past import Entry, Silence
from emdr20d.events.tally import DAY, Tally
from emdr20d.events.times import spoken

EVENTS_A_STEP = 2000
# A request for the past counts the newest events itself, so this many may wait for a commit.
EVENTS_THAT_MAY_WAIT = 500
# Steps are this far apart, so that the folder's reader need not compete for the interpreter.
_STEP_SECONDS = 0.005
_RETRY_SECONDS = 5.0
_ROUTINE_SECONDS = 600.0
_RUN_OF_NOTICES_SECONDS = 3600.0

_decode_alert_or_notice = msgspec.json.Decoder(Alert | Notice).decode


class Chronicle:
    def __init__(self, journal: Journal, diary: Diary, gap_seconds: float, keep_seconds: float):
        self._journal, self._diary, self._gap_seconds = journal, diary, gap_seconds
        self._routine_seconds = min(_ROUTINE_SECONDS, keep_seconds / 4)
        self._bookmark = Tables(journal.database).bookmark()
        self._news_seq = journal.last_seq  # the history must not lag behind this event
        self._routine_at = self._rests_until = self._retry_at = -math.inf

    def due(self, is_idle: bool) -> float:
        """Say when the next step is needed. The periodic commit needs no wake-up of its own."""
        through, diary = self._bookmark.through, self._diary
        # A time that is not known ends with the next record, and the history must show that.
        may_wait = 0 if self._bookmark.unknown_since else EVENTS_THAT_MAY_WAIT
        lags = through < max(self._news_seq, self._journal.last_seq - may_wait)
        has_news = diary.entries or diary.standing != self._bookmark.standing
        return self._rests_until if has_news or (lags and is_idle) else math.inf

    def note_news(self) -> None:
        """Call this when an alert or a notice has been committed."""
        self._news_seq = self._journal.last_seq

    def finish(self) -> None:
        """Have the next step commit all that waits, since the daemon is stopping."""
        self._routine_at = -math.inf

    def step(self, now: float, time: float, is_idle: bool, events_kept: int) -> None:
        """Write a little, if it is due. In a backlog, only count what could soon be pruned."""
        waiting = self._journal.last_seq - self._bookmark.through
        may_be_pruned = waiting > events_kept // 2 or (waiting > 0 and now >= self._routine_at)
        if now < self.due(is_idle) and not (may_be_pruned and now >= self._retry_at):
            return
        self._rests_until = self._retry_at = now + _RETRY_SECONDS  # in case the write fails
        with writing(self._journal.database):
            tables = Tables(self._journal.database)
            # The bookmark is read anew, since a commit that reported a failure may have held.
            bookmark = self._usable(tables.bookmark())
            tables.create()
            for entry in self._diary.entries:
                (tables.begin if entry.end is None else tables.add)(entry)
            self._pass_over_pruned(tables, bookmark)
            self._follow_events(tables, bookmark, time)
            _note_changes(tables, bookmark.standing, self._diary.standing, time)
            bookmark.standing = self._diary.standing
            tables.save_bookmark(bookmark)
        self._diary.entries.clear()
        self._journal.written += 4 * PAGE_SIZE
        self._bookmark, self._rests_until, self._retry_at = bookmark, now + _STEP_SECONDS, now
        if bookmark.through == self._journal.last_seq:
            self._routine_at = now + self._routine_seconds

    def _usable(self, bookmark: Bookmark) -> Bookmark:
        """If the stored bookmark is unreadable, go on from now, so that nothing counts twice."""
        if bookmark.through < 0:
            bookmark.through = self._journal.last_seq
        return bookmark

    def _pass_over_pruned(self, tables: Tables, bookmark: Bookmark) -> None:
        first_kept = self._journal.first_seq
        if bookmark.through + 1 >= first_kept:
            return
        # The journal keeps copies of the latest alerts, which outlive their events.
        for alert in self._journal.alerts():
            if bookmark.through < (alert.seq or 0) < first_kept:
                _note_alert(tables, bookmark, alert)
        bookmark.through = first_kept - 1
        bookmark.unknown_since = bookmark.unknown_since or bookmark.last_date

    def _follow_events(self, tables: Tables, bookmark: Bookmark, time: float) -> None:
        events, bookmark.through = self._journal.events(bookmark.through, (b"",), EVENTS_A_STEP)
        tally = Tally(self._gap_seconds, tables.day)
        dates = counting.count(events, tally)
        tables.save_days(tally.days)
        _note_alerts_and_notices(tables, bookmark, events)
        # Neither a late file nor a date from the future says how far the radar has come.
        since, reached = bookmark.unknown_since, min(bookmark.last_date or 0, time)
        dates = [date for date in dates if reached < date < time + DAY]
        if dates and since is not None:
            start, end = sorted([since, dates[0]])
            tables.add(not_known(start, end))
            bookmark.unknown, bookmark.unknown_since = [*bookmark.unknown, (start, end)], None
        bookmark.last_date = max(dates, default=bookmark.last_date)


def not_known(start: float, end: float | None) -> Entry:
    message = "events were pruned before they were counted, so this time is not known"
    return Entry("notice", "not_known", start, end, message)


def _note_alerts_and_notices(tables: Tables, bookmark: Bookmark, events: Frames) -> None:
    for topic, body in events:
        if topic.startswith((b"alert.", b"notice.")):
            with stored():
                event = _decode_alert_or_notice(body)
            if isinstance(event, Alert):
                _note_alert(tables, bookmark, event)
            else:
                _note_notice(tables, event)


def _note_alert(tables: Tables, bookmark: Bookmark, alert: Alert) -> None:
    since, time = alert.since.timestamp(), alert.time.timestamp()
    if alert.state == "raised":
        # In a backlog an alert may be raised many times at one instant, and that is one episode.
        count = 0 if bookmark.latest_since.get(alert.name) == since else 1
        bookmark.latest_since[alert.name] = since
        tables.begin(Entry("alert", alert.name, since, None, alert.message, count))
    elif not tables.close("alert", alert.name, time):
        message = "it was raised before this history began"
        tables.add(Entry("alert", alert.name, since, time, message))


def _note_notice(tables: Tables, notice: Notice) -> None:
    time = notice.time.timestamp()
    if notice.name == "daemon_restarted":
        name = "stop" if notice.details.get("clean") else "crash"
        start = time - (notice.details.get("down_seconds") or 0)
        tables.add(Entry("restart", name, start, time, notice.message))
    else:
        entry = Entry("notice", notice.name, time, time, notice.message)
        tables.add(entry, joins_within=_RUN_OF_NOTICES_SECONDS)


def _note_changes(tables: Tables, before: Standing | None, after: Standing, time: float) -> None:
    before = before or Standing(after.settings)
    # A key that only one of two releases has is no change of the settings.
    keys = [
        key for key, value in after.settings.items() if before.settings.get(key, value) != value
    ]
    if keys:
        tables.add(Entry("settings", "changed", time, time, f"changed {', '.join(keys)}"))

    _note_silences(tables, before.silences, after.silences, time)
    if after.recipients != before.recipients:
        _note_recipients(tables, after.recipients, time)


def _note_silences(
    tables: Tables, before: list[Silence], after: list[Silence], time: float
) -> None:
    for old in before:
        if not old.is_among(after):
            tables.cut_short("silence", old.name, time, planned_end=old.end)
    for new in after:
        # What is left of a silence, after some of its names were freed, begins now.
        is_the_rest = any(old.start == new.start for old in before)
        start = time if is_the_rest else new.start
        if not new.is_among(before) and start < new.end:
            until = spoken(datetime.fromtimestamp(new.end, UTC))
            message = f"silenced until {until} {new.message}".rstrip()
            tables.add(Entry("silence", new.name, start, new.end, message))


def _note_recipients(tables: Tables, recipients: dict[str, str | None], time: float) -> None:
    """Begin an entry for each failing recipient. End it when a message arrives, or they leave."""
    failing = {entry.name for entry in tables.lasting() if entry.kind == "message"}
    for name in sorted(failing):
        if recipients.get(name, "") == "":
            tables.close("message", name, time)
    for name, cause in recipients.items():
        if cause and name not in failing:
            tables.add(Entry("message", name, time, None, f"messages to {name} fail: {cause}"))
