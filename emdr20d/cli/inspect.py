import sys

import click
import msgspec

from emdr20d.archive.report import Report, inspect
from emdr20d.cli.common import DAMAGED_INPUT, say, say_json
from emdr20d.text import size

_PROBLEMS_SHOWN = 20


@click.command("inspect")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each file.")
def command(files: tuple[str, ...], as_json: bool) -> None:
    """Say what files hold, and where they are damaged.

    The exit status is 65 if any has a problem.
    """
    sound = True
    for file in files:
        report = inspect(file)
        sound = sound and not report.problems
        if as_json:
            say_json(msgspec.json.encode(report))
            continue
        say(f"{report.file}: {report.description}")
        for label, text in _rows(report):
            say(f"  {label:<13}{text}")
    if not sound:
        sys.exit(DAMAGED_INPUT)


def _rows(report: Report) -> list[tuple[str, str]]:
    if not report.size:
        return []
    packing = report.compression and f"{report.compression}-compressed"
    rows = [("File", ", ".join(filter(None, [size(report.size), report.shape, packing])))]
    if report.first_time:
        rows.append(("Time", f"{report.first_time} to {report.last_time}"))
    if report.records:
        rows.append(("Records", f"{report.records:,}"))
    kinds = report.records_by_kind.most_common(_PROBLEMS_SHOWN)
    rows += [("", f"{count:,} x {kind.removeprefix('a ')}") for kind, count in kinds]
    if report.acquisitions:
        unlocked = f"{report.gps_unlocked_acquisitions:,} of {report.acquisitions:,}"
        rows.append(("GPS", f"unlocked in {unlocked} acquisitions"))
    if codes := sorted(report.meteors_by_error_code.items()):
        rows.append(("Error codes", ", ".join(f"{n:,} with code {code}" for code, n in codes)))

    problems = [str(p) for p in report.problems if p.message != report.description]
    rows += [("Problem", problem) for problem in problems[:_PROBLEMS_SHOWN]]
    if len(problems) > _PROBLEMS_SHOWN:
        rows.append(("", f"and {report.problem_count - _PROBLEMS_SHOWN:,} more; see --json"))
    if report.problems or not report.acquisitions:
        words = report.head.split()
        lines = [" ".join(words[start : start + 8]) for start in range(0, len(words), 8)]
        rows += [("" if index else "First bytes", line) for index, line in enumerate(lines)]
    if report.problems:
        advice = "If the radar wrote this file, send this report to the maintainers"
        rows.append(("Note", f"{advice} of emdr20d {report.version}."))
    return rows
