"""What `emdr20d inspect` says of a file: enough for a station to send us instead of the file."""

import os
from collections import Counter

from msgspec import Struct, field

from emdr20d.archive.reading import Reading
from emdr20d.errors import reason
from emdr20d.events.times import stamp
from emdr20d.met.error_codes import code_label
from emdr20d.met.layout import DATA_TYPE, PARAMETER_TYPE, magic_number
from emdr20d.met.records import DataRecord, ParameterRecord, Problem, describe_magic
from emdr20d.text import plural, printable
from emdr20d.version import __version__

PROBLEMS_LISTED = 1000
HEAD_SHOWN = 96  # the file header, a record header and most of a parameter record


class Report(Struct):
    file: str
    description: str = ""
    size: int = 0  # after decompression
    compression: str | None = None
    shape: str | None = None
    records: int = 0
    acquisitions: int = 0
    meteors: int = 0
    first_time: str | None = None
    last_time: str | None = None
    gps_unlocked_acquisitions: int = 0
    meteors_by_error_code: Counter[str] = field(default_factory=Counter)
    records_by_kind: Counter[str] = field(default_factory=Counter)
    problems: list[Problem] = []
    problem_count: int = 0  # which is more than the list's length if that is at its limit
    head: str = ""  # the first bytes, in hexadecimal
    version: str = __version__


def inspect(path: str | os.PathLike[str]) -> Report:
    report, reading = Report(printable(os.fspath(path))), Reading(path)
    try:
        for items in reading:
            for item in items:
                if isinstance(item, ParameterRecord):
                    _add_acquisition(report, item)
                elif isinstance(item, DataRecord):
                    _add_meteors(report, item)
                elif isinstance(item, Problem):
                    _add_problem(report, item)
    except OSError as error:
        message = f"the file cannot be read: {reason(error)}"
        _add_problem(report, Problem("unreadable", reading.size, 0, message))
    for magic, count in reading.skipped.items():
        report.records_by_kind[f"{describe_magic(magic)} (skipped)"] = count
    report.records = report.records_by_kind.total()
    report.size, report.compression = reading.size, reading.compression
    report.shape = None if reading.shape is None else str(reading.shape)
    report.head = reading.head[:HEAD_SHOWN].hex(" ", -4)
    other = reading.other_experiment
    report.description = other.message if other else _describe(report)
    return report


def _add_acquisition(report: Report, record: ParameterRecord) -> None:
    parameters = record.parameters
    report.acquisitions += 1
    report.gps_unlocked_acquisitions += not parameters.gps_locked
    report.records_by_kind[describe_magic(magic_number(PARAMETER_TYPE, parameters.revision))] += 1
    if record.time is not None:
        time = stamp(record.time)
        report.first_time = min(time, report.first_time or time)
        report.last_time = max(time, report.last_time or time)


def _add_meteors(report: Report, record: DataRecord) -> None:
    codes = record.rows["error_code"].tolist()
    report.meteors += len(codes)
    report.meteors_by_error_code.update(map(code_label, codes))
    report.records_by_kind[describe_magic(magic_number(DATA_TYPE, record.layout.revision))] += 1


def _add_problem(report: Report, problem: Problem) -> None:
    report.problem_count += 1
    if len(report.problems) < PROBLEMS_LISTED:
        report.problems.append(problem)


def _describe(report: Report) -> str:
    if report.shape is None and not report.records:
        return report.problems[0].message
    meteors, acquisitions = plural(report.meteors, "meteor"), report.acquisitions
    problems = plural(report.problem_count, "problem") if report.problems else "no damage"
    return f"{meteors} in {plural(acquisitions, 'acquisition')}, {problems}"
