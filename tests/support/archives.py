"""Running the archive, and laying it beside what the radar's files give."""

from unittest.mock import patch

import pandas as pd
import pyarrow.parquet
import xarray as xr
from click.testing import CliRunner

from emdr20d.archiver.site import Job, archive_site
from emdr20d.cli import export, report, winds
from emdr20d.client.remotes import Remote


def run_archive(folder, endpoint, form=None, name=None, on_progress=lambda *_: None):
    """Do one site's run in this process, and give its outcome."""
    return archive_site(Job(folder, Remote(endpoint), name, form, on_progress, print))


def days_in(site, kind="meteors"):
    return sorted(path.stem for path in (site / kind).glob("[!.]*"))


def stamps(folder):
    """What changes when a file is written, for each file."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): (p.stat().st_ino, p.stat().st_mtime_ns) for p in files}


def rewritten(before, after):
    changed = (name for name in after if before.get(name) != after[name])
    return sorted(name for name in changed if ".state" not in name)


def assert_equals_the_files(site, service, days=None, kinds=("meteors", "winds", "hours")):
    """Each day is what export, winds and report give from the radar's folder."""
    commands = {"meteors": export, "winds": winds, "hours": report}
    compared = 0
    for kind in kinds:
        for path in sorted((site / kind).glob("[!.]*")):
            if days is None or path.stem in days:
                end = (pd.Timestamp(path.stem) + pd.Timedelta(days=1)).date()
                expected = service.folder / f"expected{path.suffix}"
                expected.unlink(missing_ok=True)
                options = ["--from", path.stem, "--to", end, "--config", service.config]
                options += ["-o", expected, *["--by", "hour"] * (kind == "hours")]
                _invoke(commands[kind].command, service.radar, *options)
                _assert_same(path, expected)
                compared += 1
    assert compared


def _invoke(command, *arguments):
    with patch("signal.signal"):  # the commands would take over this process's Ctrl-C
        result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def _assert_same(path, expected):
    if path.suffix == ".parquet":
        pd.testing.assert_frame_equal(
            pd.read_parquet(path), pd.read_parquet(expected), check_exact=True, obj=str(path)
        )
        assert pyarrow.parquet.read_schema(path).equals(pyarrow.parquet.read_schema(expected), True)
    elif path.suffix == ".nc":
        xr.testing.assert_identical(xr.load_dataset(path), xr.load_dataset(expected))
    else:
        assert path.read_text() == expected.read_text(), path
