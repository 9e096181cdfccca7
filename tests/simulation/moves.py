"""What can happen to a station.

A move is a generator that yields the seconds that it waits. It says only what happens, and never
what the daemon should make of that. All that varies about it is an argument, so a history can be
written down as a list of moves. `@move` says how a seed draws each argument.
"""

import contextlib
import math
import shutil

from emdr20d.daemon.checks.catalog import CAN_BE_SILENCED
from emdr20d.notify.silence import Silences
from tests.simulation.folder import CALLS
from tests.simulation.pc import DISK_FAULTS
from tests.simulation.radar import FILE_HEADER
from tests.simulation.station import DAY, HOUR, MINUTE

YEAR_2000 = 946_684_800
STEPS = 3, 40, 400, HOUR, 2 * HOUR, 5 * HOUR, 3 * DAY, 400 * DAY, 1024 * 7 * DAY

MOVES = {}


def move(weight=1, **draws):
    """Each of `draws` is a function that takes a source of chance, and gives that argument."""

    def register(function):
        function.weight, function.draws = weight, draws
        MOVES[function.__name__] = function
        return function

    return register


def a_while(longest=6 * HOUR):
    """As often seconds as minutes, and more often hours."""

    def draw(chance):
        short, long = math.exp(chance.uniform(0, math.log(longest))), chance.random() * longest
        return round(chance.choice([short, long]), 1)

    return draw


def one_of(*choices):
    """A choice may itself be a draw."""

    def draw(chance):
        choice = chance.choice(choices)
        return choice(chance) if callable(choice) else choice

    return draw


def a_number(chance):
    return chance.randrange(10**6)


ANY_FILE = one_of(None, None, None, a_number, a_number)


def the_file(world, number):
    """With no number, the one that the radar is writing."""
    files = world.folder.radar_files()
    if number is None and world.radar.writing in files:
        return world.radar.writing
    return files[(number or 0) % len(files)] if files else None


def spoil(world):
    world.timeline.mark("a file is spoilt")


# The radar


@move(2, seconds=a_while())
def the_radar_stops(world, seconds):
    yield from world.lasting("the radar is stopped", seconds)


@move(3, seconds=a_while(3 * HOUR))
def gps_is_lost(world, seconds):
    yield from world.lasting("GPS is unlocked", seconds)


@move(2, times=one_of(2, 4, 12), lost=a_while(10 * MINUTE), locked=a_while(20 * MINUTE))
def gps_flaps(world, times, lost, locked):
    for _ in range(times):
        yield from world.lasting("GPS is unlocked", lost)
        yield locked


@move(seconds=a_while())
def gps_drops_out_of_some_acquisitions(world, seconds):
    yield from world.lasting("GPS drops out", seconds)


@move(after=one_of(0, 28 * HOUR), seconds=one_of(a_while(), 4 * HOUR), then=one_of(0, 4 * HOUR))
def the_transmitter_dies(world, after, seconds, then):
    """Only after a day does the daemon know what is usual."""
    yield after
    yield from world.lasting("the transmitter is dead", seconds)
    yield then


@move(seconds=a_while(3 * HOUR))
def there_is_interference(world, seconds):
    yield from world.lasting("interference", seconds)


@move(seconds=a_while(3 * HOUR))
def the_heights_are_wrong(world, seconds):
    yield from world.lasting("heights are wrong", seconds)


@move(seconds=a_while(), zeros_first=one_of(True, False), overtaken=one_of(0, a_while(HOUR)))
def the_radar_writes_in_pieces(world, seconds, zeros_first, overtaken):
    """One record may stay zeros for `overtaken` seconds, while those behind it arrive."""
    if zeros_first:
        world.begin(world.lasting("the share shows zeros first", seconds))
    if overtaken:
        world.radar.overtaken.append(overtaken)
    yield from world.lasting("the radar writes in pieces", seconds)


@move(seconds=a_while(3 * HOUR))
def the_radar_preallocates_its_files(world, seconds):
    yield from world.lasting("the radar preallocates", seconds)


@move(seconds=one_of(0, a_while(2 * HOUR)))
def the_radar_tears_records(world, seconds):
    yield from world.lasting("the radar tears its records", seconds or world.station.period)


@move(rows=one_of("longer", "too short"), seconds=a_while())
def the_layout_is_unknown(world, rows, seconds):
    yield from world.lasting(f"rows are {rows}", seconds)


@move(seconds=a_while(3 * HOUR))
def one_experiment_in_four_cannot_be_read(world, seconds):
    yield from world.lasting("every fourth record has short rows", seconds)


# The clocks


@move(by=one_of(9 * MINUTE, -9 * MINUTE, 2 * HOUR, 1024 * 7 * DAY))
def one_record_is_misdated(world, by):
    world.radar.misdate_by = by
    yield from world.lasting("a record is misdated", world.station.pause)


def step_clock(world, owner, seconds):
    world.people.note_silences()
    owner.clock_error += seconds
    world.tell(f"the {'PC' if owner is world.pc else 'radar'}'s clock steps by {seconds:+,.0f} s")
    world.timeline.mark("a clock steps")
    world.people.note_silences()


@move(
    2,
    whose=one_of("pc", "radar"),
    by=one_of(*STEPS, *(-step for step in STEPS)),
    seconds=one_of(a_while(10 * MINUTE), a_while(), a_while(), None),
)
def a_clock_steps(world, whose, by, seconds):
    """With no `seconds`, it stays wrong."""
    if abs(world.pc.clock_error + world.radar.clock_error + by) > 8000 * DAY:
        return  # a record's date must fit in its 32 bits, whichever step is undone first
    step_clock(world, owner := getattr(world, whose), by)
    if seconds:
        yield from world.lasting("a clock is wrong for a while", seconds)
        step_clock(world, owner, -by)


@move(minutes=one_of(-15, -9, -8, -6, -6, 9, 12, 15), seconds=a_while())
def the_radars_clock_drifts(world, minutes, seconds):
    """It drifts by ten seconds a minute, stays wrong, and is then set."""
    world.change("a clock drifts", +1)
    for _ in range(6 * abs(minutes)):
        world.radar.clock_error += math.copysign(10, minutes)
        yield MINUTE
    yield seconds
    world.change("a clock drifts", -1)
    step_clock(world, world.radar, -minutes * MINUTE)


@move(seconds=a_while(8 * HOUR), radar_dies_after=one_of(None, a_while(HOUR)))
def the_pc_sleeps(world, seconds, radar_dies_after):
    if radar_dies_after is not None:
        world.begin(world.lasting("the radar is stopped", seconds + HOUR), radar_dies_after)
    world.pc.fall_asleep()
    yield seconds
    world.pc.wake_up()
    yield 0 if radar_dies_after is None else radar_dies_after + HOUR


@move(
    seconds=one_of(*[a_while()] * 24, 3 * DAY),
    radar_stays_off=one_of(0, 0, a_while()),
    boots=one_of("on time", "in 2000", "when it died"),
    set_after=a_while(HOUR),
)
def the_power_fails(world, seconds, radar_stays_off, boots, set_after):
    pc, died, seconds = world.pc, world.pc.time(), MINUTE + seconds
    pc.kill()
    if not world.station.own_clock and (path := world.radar.writing) in world.folder.files:
        record = world.radar.record(world.radar.clock())
        record.torn = True
        world.radar.put(path, record)
    if radar_stays_off:  # the radar needs a person to start it
        world.begin(world.lasting("the radar is stopped", seconds + radar_stays_off))
    yield from world.lasting("no power", seconds)
    pc.booted = world.time - 20
    if boots_at := {"in 2000": YEAR_2000, "when it died": died + 20}.get(boots):
        step_clock(world, pc, error := boots_at - pc.time())
        yield from world.lasting("a clock is wrong for a while", set_after)
        step_clock(world, pc, -error)
    yield radar_stays_off


# Files


@move(
    name=a_number,
    days=one_of(-3000, -30, -30, -2, 3000),
    records=one_of(1, 30, 60),
    pace=one_of(0, 0, 0.05, 1, 1, 30, None),
    keeps_its_date=one_of(True, False, False),
)
def a_file_is_copied_in(world, name, days, records, pace, keeps_its_date):
    """Its GPS is as the radar's is not. With no `pace`, it grows as fast as the radar's file."""
    period, path = world.station.period, f"copies/{name}.met"
    start, pace = world.time + days * DAY - name % DAY, period if pace is None else pace
    locked = world.has("GPS is unlocked")
    world.change("a copy is made", +1)
    for number in range(records):
        record = world.radar.record(start + number * period, locked=locked)
        world.radar.put(path, record, record.date if keeps_its_date and not pace else None)
        if pace:
            yield pace
    world.change("a copy is made", -1)


@move(file=ANY_FILE, name=a_number)
def a_file_is_repeated(world, file, name):
    if path := the_file(world, file):
        world.tell(f"{path} is copied")
        original, copy = world.folder.files[path], f"copies/{name}.met"
        world.folder.append(copy, bytes(original.data))
        world.folder.files[copy].records += original.records
        spoil(world)
    yield 0


@move(file=ANY_FILE, name=a_number)
def a_file_is_moved(world, file, name):
    if path := the_file(world, file):
        world.tell(f"{path} is moved")
        world.folder.move(path, f"moved/{name}.met")
        spoil(world)
    yield 0


@move(file=ANY_FILE, by=one_of("nothing", "itself", "its past"), new_inode=one_of(True, False))
def a_file_is_replaced(world, file, by, new_inode):
    if path := the_file(world, file):
        file = world.folder.files[path]
        earlier = [end for _, _, end in file.records[-9:-8]]
        size = {"nothing": 0, "itself": len(file.data), "its past": max(earlier, default=0)}[by]
        world.tell(f"{path} is replaced by its first {size} bytes")
        file.spare *= by == "itself"
        del file.data[size:]
        file.records = [place for place in file.records if place[2] <= size]
        if new_inode:
            world.folder.renumber(path)
        world.folder.bytes_written += size
        world.folder.touch(path)
        spoil(world)
    yield 0


@move(
    file=ANY_FILE, first=a_number, count=one_of(3, 10**6, None), back_after=one_of(0, a_while(HOUR))
)
def a_file_is_zeroed(world, file, first, count, back_after):
    """So many of its records become zeros, or with no `count` the whole file does."""
    if not (path := the_file(world, file)) or not (file := world.folder.files[path]).records:
        return
    lost = file.records if count is None else file.records[first % len(file.records) :][:count]
    start, end = lost[0][1] * (len(lost) < len(file.records)), lost[-1][2]
    lost = [place for place in file.records if start <= place[1] < end]
    world.tell(f"{path} is zeroed from {start} to {end}")
    before, file.data[start:end] = file.data[start:end], bytes(end - start)
    file.note_zeros(start, end)
    file.records = [place for place in file.records if place not in lost]
    world.folder.bytes_written += len(file.data)
    world.folder.touch(path)
    spoil(world)
    yield back_after
    is_there = world.folder.files.get(path) is file and file.data[start:end] == bytes(end - start)
    if back_after and is_there and end <= len(file.data) - file.spare:
        world.tell(f"{path} has its bytes again")
        file.data[start:end], file.readable_since = before, world.time
        file.records = sorted(file.records + lost, key=lambda place: place[1])
        world.folder.bytes_written += len(file.data)
        world.folder.touch(path)
        spoil(world)


@move(2, file=ANY_FILE, heap=one_of(0, 0, 0, a_number), seconds=a_while())
def files_are_unreadable(world, file, heap, seconds):
    """One of the radar's is, or a heap of 30 new ones."""
    paths = [the_file(world, file)]
    if paths == [None] or heap:
        paths = [f"shut/{heap}-{number}.met" for number in range(30)]
        for path in paths:
            world.folder.append(path, FILE_HEADER)
    world.tell(f"{len(paths)} files cannot be opened, such as {paths[0]}")
    files = [world.folder.files[path] for path in paths]
    for change in (+1, -1):
        for path, file in zip(paths, files, strict=True):
            file.shut, file.readable_since = file.shut + change, world.time
            if world.folder.files.get(path) is file:
                world.folder.touch(path, file.status.st_mtime)
        if change > 0:
            yield from world.lasting("a file is shut", seconds)


@move(name=a_number, seconds=a_while(3 * HOUR))
def a_new_folder_is_shut(world, name, seconds):
    """It may be that of a second experiment, for a new day."""
    folder = world.folder.create(path := f"{name}/")
    folder.shut += 1
    yield from world.lasting("a folder is shut", seconds)
    folder.shut -= 1
    world.folder.touch(path)


@move(name=a_number, lines=one_of(1, 20), pace=a_while(5 * MINUTE), overwritten=one_of(True, False))
def a_log_has_the_radars_name(world, name, lines, pace, overwritten):
    """In the end, an old record may be written over its start."""
    world.tell(f"{(path := f'{name}.met')} is text")
    for _ in range(lines):
        world.folder.append(path, b"This is no radar's file.\n")
        spoil(world)
        yield pace
    yield 2 * MINUTE
    if overwritten and (file := world.folder.files.get(path)) and not file.records:
        world.tell(f"a record is written over the start of {path}")
        record = world.radar.record(world.time - 30 * DAY - name % DAY)
        data = FILE_HEADER + record.at(len(FILE_HEADER))
        file.data[: len(data)] = data
        world.folder.bytes_written += len(file.data)
        world.folder.touch(path)
        world.radar.arrive(file, record, len(FILE_HEADER))
        spoil(world)


# The folder


@move(2, seconds=a_while(), trickle=one_of(0, 2 * MINUTE, 5 * MINUTE, 30 * MINUTE))
def the_link_falls(world, seconds, trickle):
    """What has waited then arrives at once, or over `trickle` seconds."""
    yield from world.lasting("the link is down", seconds)
    if trickle:
        world.change("the link lags", +1)
        world.radar.lag += seconds
        for _ in range(steps := trickle // 10):
            world.radar.lag = max(world.radar.lag - seconds / steps, 0)
            world.radar.deliver()
            yield 10
        world.change("the link lags", -1)
    world.radar.deliver()


@move(lag=one_of(MINUTE, 15 * MINUTE, HOUR, 3 * HOUR), seconds=a_while(2 * HOUR))
def the_link_lags(world, lag, seconds):
    world.radar.lag += lag
    yield from world.lasting("the link lags", lag + seconds)
    world.radar.lag = max(world.radar.lag - lag, 0)
    world.radar.deliver()


@move(
    how=one_of("the folder is gone", "the share is not mounted"),
    seconds=a_while(),
    new_inodes=one_of(True, False),
)
def the_folder_vanishes(world, how, seconds, new_inodes):
    yield from world.lasting(how, seconds)
    if new_inodes:
        yield from the_share_is_mounted_again(world)


@move()
def the_share_is_mounted_again(world):
    world.tell("every file has a new inode, and the old watches are deaf")
    world.folder.watchers.clear()
    for path, file in world.folder.files.items():
        world.folder.renumber(path)
        file.status = file.status._replace(st_ino=file.inode)
    yield 0


@move(seconds=a_while(3 * HOUR))
def the_folder_hangs(world, seconds):
    yield from world.lasting("the folder hangs", seconds)


@move(seconds=a_while(2 * HOUR))
def the_folder_is_slow(world, seconds):
    yield from world.lasting("the folder is slow", seconds)


@move(call=one_of(*CALLS), seconds=a_while(3 * HOUR))
def one_kind_of_call_fails(world, call, seconds):
    yield from world.lasting(f"each {call} fails", seconds)


@move(seconds=a_while(HOUR))
def the_radars_disk_fills(world, seconds):
    """It has 6% free, then 4%, then 6% again, for so long each."""
    world.begin(world.lasting("the radar's disk has 4% free", seconds), seconds)
    yield from world.lasting("the radar's disk has 6% free", 3 * seconds)


# The host


@move(2, seconds=a_while())
def the_daemon_is_stopped(world, seconds):
    world.pc.stop()
    yield from world.lasting("the daemon is stopped", seconds)


@move(2, times=one_of(1, 1, 6), call=lambda chance: chance.randrange(1, 80), pace=a_while(900))
def the_daemon_is_killed(world, times, call, pace):
    """It is killed at one of its calls to the outside, which is another each time."""
    for number in range(times):
        world.pc.fuse = (call + 17 * number) % 80 + 1
        yield pace


@move(how=one_of(*DISK_FAULTS), seconds=a_while(2 * HOUR), reboot=one_of(True, False, False))
def the_state_disk_fails(world, how, seconds, reboot):
    yield from world.lasting(how, seconds)
    if reboot:
        world.pc.kill()


@move(size=one_of(0, 8192))
def the_journal_is_ruined(world, size):
    world.pc.kill()
    world.tell("the journal is ruined")
    for path in world.pc.state.glob("journal.sqlite3"):
        path.write_bytes(bytes(size))
    world.ledger.forget_after(0)
    yield 0


@move(age=a_while(3 * HOUR), whole_folder=one_of(True, False))
def a_backup_is_restored(world, age, whole_folder):
    pc, ledger = world.pc, world.ledger
    pc.stop()
    stream, events = ledger.stream, list(ledger.events)
    saved = {path: (path.read_bytes(), path.stat().st_mtime) for path in pc.state.glob("*.json")}
    backup = pc.state.with_name(f"backup-{world.time}-{age}")
    if not events:
        return
    shutil.copyfile(pc.state / "journal.sqlite3", backup)
    yield HOUR + age
    if (ledger.stream, ledger.events[: len(events)]) == (stream, events):
        pc.stop()
        world.tell("the journal is restored from a backup")
        backup.replace(pc.state / "journal.sqlite3")
        ledger.forget_after(len(events))
        for path, (data, modified) in saved.items() if whole_folder else ():
            if path.name != "silence.json":
                path.write_bytes(data)
                pc.set_time_of(path, modified)
                world.timeline.mark("the notes go back")
                world.timeline.mark("the note of what was told is lost")


# People


ANYONE = one_of("recipient 1", "recipient 1", "recipient 2")


@move(
    3,
    who=one_of(ANYONE, ANYONE, "the monitor"),
    how=one_of("is down", "refuses", "is slow"),
    seconds=a_while(),
)
def a_service_fails(world, who, how, seconds):
    yield from world.lasting(f"{who} {how}", seconds)


@move(2, who=ANYONE)
def a_url_is_edited(world, who):
    """It still reaches the same person, as when a token is renewed."""
    world.pc.stop()
    world.tell(f"the URL of {who} is edited")
    world.timeline.mark("a URL is edited")
    for person in world.people.everyone:
        if person.label == who:
            person.key += "'"
            world.people.give_up_the_absent([person])  # its return looks like a newcomer's
    yield 0


@move(2, name=one_of(None, "gps_unlocked", "data_stalled"), seconds=a_while())
def someone_silences(world, name, seconds):
    """With no name, all alerts are silenced."""
    names, time = [name] if name else CAN_BE_SILENCED, world.pc.time()
    fuse, world.pc.fuse = world.pc.fuse, math.inf  # the command is another process
    with contextlib.suppress(OSError):
        Silences(str(world.pc.state)).set(names, time, seconds)
        spans = world.people.silences | dict.fromkeys(names, (time, time + seconds))
        world.people.silences = {name: span for name, span in spans.items() if span[1] > time}
        world.tell(f"{name or 'all'} silenced for {seconds:.0f} s")
    world.pc.fuse = fuse
    world.people.note_silences()
    yield from world.lasting("a silence", seconds)
    world.people.note_silences()


@move(
    setting=one_of(
        "GPS is not checked",
        "winds are off",
        "winds have no limit of speed",
        "recipient 1 is left out",
        "recipient 2 is left out",
    ),
    seconds=a_while(),
)
def a_setting_is_changed(world, setting, seconds):
    world.pc.stop()
    yield from world.lasting(setting, seconds)
    world.pc.stop()
