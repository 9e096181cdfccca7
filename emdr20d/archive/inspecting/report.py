"""What `emdr20d inspect` says of a file: enough to report a fault without the file."""

from collections import Counter

from msgspec import Struct, field

from emdr20d.archive.inspecting.plausibility import Check, Evidence
from emdr20d.archive.sources.reading import Reading
from emdr20d.errors import reason
from emdr20d.events.tally import Tally
from emdr20d.events.times import stamp
from emdr20d.met.error_codes import code_label
from emdr20d.met.layout import DATA_TYPE, PARAMETER_TYPE, magic_number
from emdr20d.met.records import DataRecord, Item, ParameterRecord, Problem, describe_magic
from emdr20d.text import plural, printable
from emdr20d.version import __version__

PROBLEMS_LISTED = 1000
HEAD_SHOWN = 96  # bytes: the file header, a record header and most of a parameter record


class Gap(Struct, frozen=True):
    start: str  # the date of the record before the gap
    end: str  # the date of the record after the gap
    seconds: int


class Report(Struct):
    file: str
    description: str = ""
    size: int = 0  # after decompression
    compression: str | None = None
    shape: str | None = None
    records: int = 0
    acquisitions: int = 0
    meteors: int = 0
    unknown_layout_meteors: int = 0
    first_time: str | None = None
    last_time: str | None = None
    gps_unlocked_acquisitions: int = 0
    meteors_by_error_code: Counter[str] = field(default_factory=Counter)
    records_by_kind: Counter[str] = field(default_factory=Counter)
    problems: list[Problem] = []
    problem_count: int = 0  # all problems, although `problems` lists at most PROBLEMS_LISTED
    checks: list[Check] = []  # these say whether the values make sense
    head: str = ""  # the first bytes, in hexadecimal
    version: str = __version__
    gap_after_seconds: float = 0  # a longer time than this between two records is a gap
    gaps: list[Gap] = []
    # Only the last file of a folder, or the last of the files that were named, has this.
    gaps_of_all_files: list[Gap] | None = None


class Dates:
    """The dates of records, in any order, and the gaps between them."""

    def __init__(self, gap_seconds: float) -> None:
        self.gap_seconds = gap_seconds
        self._tally = Tally(gap_seconds)

    def add(self, items: list[Item]) -> None:
        """Add the dates of the parameter records among the items.

        The records of a bare file have no dates, so they neither show a gap nor close one.
        """
        for item in items:
            if isinstance(item, ParameterRecord) and item.time is not None:
                self._tally.add_acquisition(item.time, item.parameters.gps_locked)

    def has_any(self) -> bool:
        return bool(self._tally.days)

    def gaps(self) -> list[Gap]:
        """Give the gaps, oldest first. The time after the last record is not a gap."""
        runs = self._tally.runs()
        found = self._tally.gaps(now=runs[-1][1]) if runs else []
        return [Gap(stamp(start), stamp(end), int(end - start)) for start, end in found if end]


def inspect(path: str, time: float, of_all: Evidence, all_dates: Dates) -> Report:
    """Read a file and report on it.

    The file's records are also added to `of_all` and `all_dates`, which cover several files.
    """
    report, reading, evidence = Report(printable(path)), Reading(path), Evidence()
    dates = Dates(all_dates.gap_seconds)
    try:
        for items in reading:
            for gatherer in (evidence, of_all, dates, all_dates):
                gatherer.add(items)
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
    for kind, count in reading.skipped.items():
        report.records_by_kind[f"{kind} (skipped)"] = count
    report.records = report.records_by_kind.total()
    report.size, report.compression = reading.size, reading.compression
    report.shape = None if reading.shape is None else str(reading.shape)
    report.head = reading.head[:HEAD_SHOWN].hex(" ", -4)
    report.checks = evidence.checks(time)
    report.gap_after_seconds, report.gaps = dates.gap_seconds, dates.gaps()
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
    kind = record.odd_rows or describe_magic(magic_number(DATA_TYPE, record.layout.revision))
    report.records_by_kind[kind] += 1
    report.unknown_layout_meteors += len(codes) if record.guess else 0


def _add_problem(report: Report, problem: Problem) -> None:
    report.problem_count += 1
    if len(report.problems) < PROBLEMS_LISTED:
        report.problems.append(problem)


def _describe(report: Report) -> str:
    if report.shape is None and not report.records:
        return report.problems[0].message
    meteors, acquisitions = plural(report.meteors, "meteor"), report.acquisitions
    problems = plural(report.problem_count, "problem") if report.problems else "no damage"
    if report.unknown_layout_meteors:
        problems += f", {report.unknown_layout_meteors:,} of unknown layout"
    return f"{meteors} in {plural(acquisitions, 'acquisition')}, {problems}"
