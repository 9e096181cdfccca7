import heapq
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from pathlib import Path

import click
import msgspec

from emdr20d.archive.inspecting.plausibility import Check, Evidence
from emdr20d.archive.inspecting.report import Dates, Gap, Report, inspect
from emdr20d.archive.sources.files import find_files, unreadable
from emdr20d.cli.common import DAMAGED_INPUT, PATH, say, say_json, warn
from emdr20d.config import reader
from emdr20d.host.clock import Clock
from emdr20d.met.names import is_housekeeping
from emdr20d.met.records import Problem
from emdr20d.text import duration, plural, size
from emdr20d.version import __version__

_PROBLEMS_SHOWN = 20
_GAPS_SHOWN = 5
_MARKS = {"plausible": "ok", "implausible": "WRONG", "unknown": "?"}


@click.command("inspect")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each file.")
@click.option(
    "--config", type=PATH, metavar="FILE", help="For the files' names, and what a gap is."
)
def command(paths: tuple[str, ...], as_json: bool, config: Path | None) -> None:
    """Say what files and folders hold, and whether it makes sense as a radar's.

    It names the gaps between records, in each file and across the files. The exit status is 65 if
    any file has a problem. A gap is not a problem.
    """
    settings, time = reader.read(config), Clock().time()
    gap_seconds = settings.alerts.data_stalled.after_seconds
    # Files that are named one by one, as by a shell's `*.met`, can have gaps between them too.
    named = [index for index, path in enumerate(paths) if not os.path.isdir(path)]
    dates_of_named, sound = Dates(gap_seconds), True

    def on_problem(problem: Problem, costly: bool) -> None:
        nonlocal sound
        sound = sound and not costly
        warn(f"warning: {problem}" if costly else f"passed over {problem}")

    for index, path in enumerate(paths):
        is_folder, evidence = os.path.isdir(path), Evidence()
        files = _files_in(path, settings.watch.patterns, on_problem, is_alone=len(paths) == 1)
        dates = Dates(gap_seconds) if is_folder else dates_of_named
        for file in files:
            report = inspect(file, time, evidence, dates)
            if file == files[-1] and (is_folder or [index] == named[-1:]):
                report.gaps_of_all_files = dates.gaps()
            # A folder's newest file is empty until the radar's first write.
            just_begun = is_folder and not report.size and report.problems[0].kind == "not_met"
            sound = sound and (just_begun or not report.problems)
            if as_json:
                say_json(msgspec.json.encode(report))
                continue
            gaps = f", {plural(len(report.gaps), 'gap')}" if report.gaps else ""
            say(f"{report.file}: {report.description}{gaps}")
            if not is_folder or report.problems or file == files[-1]:
                _say_rows(_rows(report))
        if not as_json:
            _say_summary(path if is_folder else None, len(files), evidence.checks(time), dates)
    if not as_json:
        if len(named) > 1 and dates_of_named.has_any():
            say(f"The {len(named):,} files that were named, together")
            _say_rows(_gap_rows(dates_of_named.gaps(), gap_seconds))
        say(f"Inspected by emdr20d {__version__}.")
    if not sound:
        sys.exit(DAMAGED_INPUT)


def _files_in(
    path: str, patterns: Sequence[str], on_problem: Callable[[Problem, bool], None], is_alone: bool
) -> list[str]:
    """List the files that a path names.

    A folder that cannot be opened raises an error only if it is the only path. One of many paths,
    as from a shell's `*`, must not stop the inspection of the rest.
    """
    try:
        return find_files([path], patterns, on_problem) if os.path.isdir(path) else [path]
    except PermissionError as error:
        if is_alone:
            raise
        on_problem(unreadable(path, error), not is_housekeeping(Path(path).name))
        return []


def _say_summary(folder: str | None, files: int, checks: list[Check], dates: Dates) -> None:
    if folder is not None and (checks or dates.has_any()):
        say(f"{folder}: {plural(files, 'file')} together")
        if dates.has_any():
            _say_rows(_gap_rows(dates.gaps(), dates.gap_seconds))
    if checks:
        _say_rows(list(_check_rows(checks)))


def _gap_rows(gaps: list[Gap], gap_seconds: float) -> list[tuple[str, str]]:
    """Give rows with the number and total length of the gaps, and the longest few in time order."""
    limit = f"of over {duration(gap_seconds)} between records"
    if not gaps:
        return [("Gaps", f"none {limit}")]
    total = duration(sum(gap.seconds for gap in gaps))
    rows = [("Gaps", f"{len(gaps):,} {limit}, {total} in all")]
    longest = heapq.nlargest(_GAPS_SHOWN, gaps, key=attrgetter("seconds"))
    for gap in sorted(longest, key=attrgetter("start")):
        rows.append(("", f"{gap.start} to {gap.end} ({duration(gap.seconds)})"))
    if len(gaps) > _GAPS_SHOWN:
        rows.append(("", f"and {len(gaps) - _GAPS_SHOWN:,} more, none longer; see --json"))
    return rows


def _say_rows(rows: list[tuple[str, str]]) -> None:
    for label, text in rows:
        say(f"  {label:<13}{text}")


def _check_rows(checks: list[Check]) -> Iterator[tuple[str, str]]:
    for index, check in enumerate(checks):
        yield "" if index else "Checks", f"{_MARKS[check.result]:<6}{check.message}"
    results = {check.result for check in checks}
    if "implausible" in results:
        yield "Result", "Some values do NOT make sense as a radar's. The format may be misread."
    elif "unknown" in results:
        yield "Result", "Nothing looks wrong, but there is too little here to be sure."
    else:
        yield "Result", "The values make sense as a meteor radar's."


def _rows(report: Report) -> list[tuple[str, str]]:
    if not report.size:
        return []
    packing = report.compression and f"{report.compression}-compressed"
    rows = [("File", ", ".join(filter(None, [size(report.size), report.shape, packing])))]
    if report.first_time:
        rows.append(("Time", f"{report.first_time} to {report.last_time}"))
        rows += _gap_rows(report.gaps, report.gap_after_seconds)
    if report.records:
        rows.append(("Records", f"{report.records:,}"))
    kinds = report.records_by_kind.most_common(_PROBLEMS_SHOWN)
    rows += [("", f"{count:,} x {kind.partition(' ')[2]}") for kind, count in kinds]
    if report.acquisitions:
        unlocked = f"{report.gps_unlocked_acquisitions:,} of {report.acquisitions:,}"
        rows.append(("GPS", f"unlocked in {unlocked} acquisitions"))
    if codes := sorted(report.meteors_by_error_code.items()):
        rows.append(("Error codes", ", ".join(f"{n:,} with code {code}" for code, n in codes)))

    problems = [str(p) for p in report.problems if p.message != report.description]
    rows += [("Problem", problem) for problem in problems[:_PROBLEMS_SHOWN]]
    if len(problems) > _PROBLEMS_SHOWN:
        rows.append(("", f"and {report.problem_count - _PROBLEMS_SHOWN:,} more; see --json"))
    if report.problems or report.unknown_layout_meteors or not report.acquisitions:
        words = report.head.split()
        lines = [" ".join(words[start : start + 8]) for start in range(0, len(words), 8)]
        rows += [("" if index else "First bytes", line) for index, line in enumerate(lines)]
    if report.problems or report.unknown_layout_meteors:
        advice = "If the radar wrote this file, send this report to whoever supplied"
        rows.append(("Note", f"{advice} emdr20d {report.version}."))
    return rows
