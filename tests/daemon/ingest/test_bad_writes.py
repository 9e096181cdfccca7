from emdr20d.daemon.ingest.bad_writes import BadWrites
from emdr20d.met.records import Problem

SHUT = Problem("unreadable", 0, 0, "it cannot be read")


def test_mending_one_of_two_shut_folders_leaves_the_other_remembered():
    shut = {"a/", "b/"}
    writes = BadWrites(1200, shut.__contains__)
    for now in range(0, 3600, 60):
        for path in sorted(shut):
            writes.note(path, SHUT, now)
    shut.remove("a/")
    assert {each.path for each in writes.recent(3600)} == {"b/"}


def test_a_folder_that_is_noted_each_minute_does_not_push_a_file_out():
    shut = {"a.met", "b/"}
    writes = BadWrites(1200, shut.__contains__)
    writes.note("a.met", SHUT, 0)
    for now in range(60, 3600, 60):
        writes.note("b/", SHUT, now)
    shut.remove("b/")
    assert [each.path for each in writes.recent(3600)] == ["a.met"]


def test_a_heap_of_files_that_come_together_is_one_write():
    writes = BadWrites(1200, lambda _: True)
    for number in range(30):
        writes.note(f"{number}.met", SHUT, number)
    assert len(writes.recent(60)) == 1
