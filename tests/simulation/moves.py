"""What can happen to a station.

A move is a generator. It gets the world and a source of chance of its own, and yields the seconds
that it waits. It says only what happens, and never what the daemon should make of that.
"""

import contextlib
import math
import shutil

from emdr20d.daemon.notify.silence import NAMES, Silences
from tests.simulation.folder import CALLS
from tests.simulation.pc import DISK_FAULTS
from tests.simulation.radar import FILE_HEADER

HOUR, DAY = 3600, 86_400
YEAR_2000 = 946_684_800
STEPS = 3, 40, 400, HOUR, 2 * HOUR, 5 * HOUR, 3 * DAY, 400 * DAY, 1024 * 7 * DAY

MOVES = {}


def move(function):
    MOVES[function.__name__] = function
    return function


def a_while(chance, longest=6 * HOUR):
    """As often seconds as minutes, and more often hours."""
    return chance.choice(
        [math.exp(chance.uniform(0, math.log(longest))), chance.random() * longest]
    )


def any_file(world, chance):
    """Most often the one that the radar is writing."""
    files = world.folder.radar_files()
    current = world.radar.writing in files and chance.random() < 0.6
    return world.radar.writing if current else chance.choice(files or [None])


# The radar


@move
def the_radar_stops(world, chance):
    yield from world.lasting("the radar is stopped", a_while(chance))


@move
def gps_is_lost(world, chance):
    for _ in range(chance.choice([1, 1, 1, 2, 12])):
        yield from world.lasting("GPS is unlocked", seconds := a_while(chance, 3 * HOUR))
        if seconds > 600:
            return
        yield a_while(chance, 600)


@move
def the_transmitter_dies(world, chance):
    yield from world.lasting("the transmitter is dead", a_while(chance))


@move
def the_radar_writes_in_pieces(world, chance):
    seconds = a_while(chance)
    if chance.random() < 0.5:
        world.begin(world.lasting("the share shows zeros first", seconds))
    if chance.random() < 0.5:  # one piece is overtaken by those behind it
        world.radar.overtaken.append(a_while(chance, HOUR))
    yield from world.lasting("the radar writes in pieces", seconds)


@move
def the_radar_tears_records(world, chance):
    seconds = chance.choice([world.station.period, a_while(chance, 2 * HOUR)])
    yield from world.lasting("the radar tears its records", seconds)


@move
def the_layout_is_unknown(world, chance):
    yield from world.lasting(
        chance.choice(["rows are longer", "rows are too short"]), a_while(chance)
    )


# The clocks


def step_clock(world, owner, seconds):
    world.rules.take_stock()
    owner.clock_error += seconds
    world.tell(f"the {'PC' if owner is world.pc else 'radar'}'s clock steps by {seconds:+,.0f} s")
    world.rules.clock_stepped()


@move
def a_clock_steps(world, chance):
    owner = chance.choice([world.pc, world.radar])
    seconds = chance.choice(STEPS) * chance.choice([-1, 1])
    if abs(world.pc.clock_error + world.radar.clock_error + seconds) > 8000 * DAY:
        return  # a record's date must fit in its 32 bits, whichever step is undone first
    step_clock(world, owner, seconds)
    period = world.station.period
    if lasts := chance.choice([period, 3 * period, a_while(chance), a_while(chance), None]):
        yield from world.lasting("a clock is wrong for a while", lasts)
        step_clock(world, owner, -seconds)


@move
def the_power_fails(world, chance):
    pc, died = world.pc, world.pc.time()
    pc.kill()
    seconds = 60 + (3 * DAY if chance.random() < 0.04 else a_while(chance))
    if not world.station.own_clock and (path := world.radar.writing) in world.folder.files:
        record = world.radar.record(world.radar.clock())
        record.torn = True
        world.radar.put(path, record)
    if chance.random() < 0.3:  # the radar needs a person to start it
        world.begin(world.lasting("the radar is stopped", seconds + a_while(chance)))
    yield from world.lasting("no power", seconds)
    pc.booted = world.time - 20
    if boots_at := chance.choice([None, YEAR_2000, died + 20]):
        step_clock(world, pc, error := boots_at - pc.time())
        yield from world.lasting("a clock is wrong for a while", a_while(chance, HOUR))
        step_clock(world, pc, -error)


# Files


@move
def a_file_is_copied_in(world, chance):
    """From last month or the future, with GPS as it is not now. At once, or a record at a time."""
    period, path = world.station.period, f"copies/{(name := chance.randrange(10**6))}.met"
    start = world.time + chance.choice([-3000, -30, -30, -2, 3000]) * DAY - name % DAY
    pace = chance.choice([0, 0, 0.05, 1, 1, period / 4, period])
    locked, keeps_its_date = world.has("GPS is unlocked"), not pace and chance.random() < 0.3
    world.tell(f"{path} is copied in, dated {(start - world.time) / DAY:+.0f} d, pace {pace} s")
    world.change(fault := f"a copy {'keeps pace' if pace == period else 'is made'}", +1)
    for number in range(chance.choice([1, 30, 60])):
        record = world.radar.record(start + number * period, locked=locked)
        world.radar.put(path, record, record.date if keeps_its_date else None)
        if pace:
            yield pace
    world.change(fault, -1)


@move
def a_file_is_repeated(world, chance):
    if path := any_file(world, chance):
        world.tell(f"{path} is copied")
        file, copy = world.folder.files[path], f"copies/{chance.randrange(10**6)}.met"
        world.folder.append(copy, bytes(file.data))
        world.folder.files[copy].records += file.records
    yield 0


@move
def a_file_is_moved(world, chance):
    if path := any_file(world, chance):
        world.tell(f"{path} is moved")
        world.folder.move(path, f"moved/{chance.randrange(10**6)}.met")
    yield 0


@move
def a_file_is_replaced(world, chance):
    """By an earlier state of itself, by nothing, or by the same bytes in a new file."""
    if path := any_file(world, chance):
        file = world.folder.files[path]
        size = chance.choice([0, len(file.data), *[end for _, _, end in file.records[-9:-8]]])
        world.tell(f"{path} is replaced by its first {size} bytes")
        del file.data[size:]
        file.records = [place for place in file.records if place[2] <= size]
        if chance.random() < 0.5:
            world.folder.renumber(path)
        world.folder.bytes_written += size
        world.folder.touch(path)
    yield 0


@move
def a_file_is_zeroed(world, chance):
    """Some of its records, or all. Half the time, the bytes come back later."""
    if not (path := any_file(world, chance)) or not (file := world.folder.files[path]).records:
        return
    first = chance.randrange(len(file.records))
    lost = chance.choice([file.records, file.records[first:], file.records[first : first + 3]])
    start, end = lost[0][1] * (len(lost) < len(file.records)), lost[-1][2]
    lost = [place for place in file.records if start <= place[1] < end]
    world.tell(f"{path} is zeroed from {start} to {end}")
    before, file.data[start:end] = file.data[start:end], bytes(end - start)
    file.records = [place for place in file.records if place not in lost]
    world.folder.bytes_written += len(file.data)
    world.folder.touch(path)
    world.rules.file_spoilt()
    yield a_while(chance, HOUR)
    is_there = world.folder.files.get(path) is file and file.data[start:end] == bytes(end - start)
    if is_there and chance.random() < 0.5:
        world.tell(f"{path} has its bytes again")
        file.note_filling()
        file.data[start:end], file.readable_since = before, world.time
        file.records = sorted(file.records + lost, key=lambda place: place[1])
        world.folder.bytes_written += len(file.data)
        world.folder.touch(path)


@move
def files_are_unreadable(world, chance):
    """One of the radar's, or a heap of old ones."""
    paths = [any_file(world, chance)]
    if paths == [None] or chance.random() < 0.3:
        paths = [f"shut/{chance.randrange(10**9)}.met" for _ in range(30)]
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
            yield from world.lasting("a file is shut", a_while(chance))


@move
def a_log_has_the_radars_name(world, chance):
    """In the end, an old record may be written over its start."""
    path = f"{chance.randrange(10**6)}.met"
    world.tell(f"{path} is text")
    for _ in range(chance.choice([1, 20])):
        world.folder.append(path, b"This is no radar's file.\n")
        world.rules.file_spoilt()
        yield a_while(chance, 300)
    yield 120
    if chance.random() < 0.3 and (file := world.folder.files.get(path)) and not file.records:
        world.tell(f"a record is written over the start of {path}")
        record = world.radar.record(world.time - 30 * DAY - chance.randrange(DAY))
        data = FILE_HEADER + record.at(len(FILE_HEADER))
        file.data[: len(data)] = data
        world.folder.bytes_written += len(file.data)
        world.folder.touch(path)
        world.radar.arrive(file, record, len(FILE_HEADER))


# The folder


@move
def the_link_falls(world, chance):
    yield from world.lasting("the link is down", a_while(chance))
    world.radar.deliver()


@move
def the_link_lags(world, chance):
    world.radar.lag += (lag := chance.choice([60, 900, HOUR, 3 * HOUR]))
    yield from world.lasting("the link lags", lag + a_while(chance, 2 * HOUR))
    world.radar.lag -= lag
    world.radar.deliver()


@move
def the_folder_vanishes(world, chance):
    fault = chance.choice(["the folder is gone", "the share is not mounted"])
    yield from world.lasting(fault, a_while(chance))
    if chance.random() < 0.5:
        yield from the_share_is_mounted_again(world, chance)


@move
def the_share_is_mounted_again(world, _chance):
    world.tell("every file has a new inode, and the old watches are deaf")
    world.folder.watchers.clear()
    for path, file in world.folder.files.items():
        world.folder.renumber(path)
        file.status = file.status._replace(st_ino=file.inode)
    yield 0


@move
def the_folder_hangs(world, chance):
    yield from world.lasting("the folder hangs", a_while(chance, 3 * HOUR))


@move
def the_folder_is_slow(world, chance):
    yield from world.lasting("the folder is slow", a_while(chance, 2 * HOUR))


@move
def one_kind_of_call_fails(world, chance):
    yield from world.lasting(f"each {chance.choice(CALLS)} fails", a_while(chance, 3 * HOUR))


# The host


@move
def the_daemon_is_stopped(world, chance):
    world.pc.stop()
    yield from world.lasting("the daemon is stopped", a_while(chance))


@move
def the_daemon_is_killed(world, chance):
    """At any one of its calls to the outside."""
    for _ in range(chance.choice([1, 1, 6])):
        world.pc.fuse = chance.randrange(1, 80)
        yield a_while(chance, 900)


@move
def the_state_disk_fails(world, chance):
    yield from world.lasting(chance.choice(list(DISK_FAULTS)), a_while(chance, 2 * HOUR))
    if chance.random() < 0.3:  # it was a reboot that mended it
        world.pc.kill()


@move
def the_journal_is_ruined(world, chance):
    world.pc.kill()
    world.tell("the journal is ruined")
    for path in world.pc.state.glob("journal.sqlite3"):
        path.write_bytes(bytes(chance.choice([0, 8192])))
    world.ledger.forget_after(0)
    yield 0


@move
def a_backup_is_restored(world, chance):
    """Of the journal alone, or of the whole state folder."""
    pc, ledger = world.pc, world.ledger
    pc.stop()
    stream, events = ledger.stream, list(ledger.events)
    saved = {path: (path.read_bytes(), path.stat().st_mtime) for path in pc.state.glob("*.json")}
    backup = pc.state.with_name(f"backup-{chance.randrange(10**9)}")
    if not events:
        return
    shutil.copyfile(pc.state / "journal.sqlite3", backup)
    yield HOUR + a_while(chance, 3 * HOUR)
    if (ledger.stream, ledger.events[: len(events)]) == (stream, events):
        pc.stop()
        world.tell("the journal is restored from a backup")
        backup.replace(pc.state / "journal.sqlite3")
        ledger.forget_after(len(events))
        for path, (data, modified) in saved.items() if chance.random() < 0.5 else ():
            if path.name != "silence.json":
                path.write_bytes(data)
                pc.set_time_of(path, modified)
                world.rules.told_is_lost()


# People


@move
def a_service_fails(world, chance):
    who = chance.choice([*world.people.everyone, world.people.monitor]).label
    yield from world.lasting(
        f"{who} {chance.choice(['is down', 'refuses', 'is slow'])}", a_while(chance)
    )


@move
def someone_silences(world, chance):
    names = chance.choice([NAMES, ["gps_unlocked"], ["data_stalled"]])
    seconds, time = a_while(chance), world.pc.time()
    fuse, world.pc.fuse = world.pc.fuse, math.inf  # the command is another process
    with contextlib.suppress(OSError):
        Silences(str(world.pc.state)).set(names, time, seconds)
        spans = world.people.silences | dict.fromkeys(names, (time, time + seconds))
        world.people.silences = {name: span for name, span in spans.items() if span[1] > time}
        world.tell(f"{'all' if len(names) > 1 else names[0]} silenced for {seconds:.0f} s")
    world.pc.fuse = fuse
    yield from world.lasting("a silence", seconds)


@move
def a_setting_is_changed(world, chance):
    settings = ["GPS is not checked", "winds are off", "winds have no limit of speed"]
    setting = chance.choice(
        settings + [f"{each.label} is left out" for each in world.people.everyone]
    )
    world.pc.stop()
    began = world.time
    yield from world.lasting(setting, a_while(chance))
    world.pc.stop()
    for each in world.people.everyone:
        if setting.startswith(each.label) and world.pc.started >= began:
            each.believes.clear()
