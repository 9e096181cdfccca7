"""The archive, as the centre runs it: each site by itself, so that a slow one delays no other."""

from collections.abc import Callable
from pathlib import Path

import structlog
from msgspec.structs import replace

from emdr20d.archive.writing.export import need_libraries
from emdr20d.archiver.site import Job, archive_site
from emdr20d.centre.overview import Archived
from emdr20d.client.remotes import Remote
from emdr20d.config.network import Archive
from emdr20d.errors import ConfigError, Error, missing_extra
from emdr20d.events.archived import Outcome
from emdr20d.host.clock import Clock
from emdr20d.host.worker import Worker
from emdr20d.text import printable

log = structlog.get_logger()

_RETRY_SECONDS = 600.0


def check(settings: Archive) -> None:
    """Raise a ConfigError, which ends the restarts, if the archive lacks a library."""
    for kind in ("netcdf", settings.format or "parquet"):
        try:
            need_libraries(kind)
        except Error as error:
            instead = 'put format = "netcdf" under [archive] in the sites file'
            of_parquet = missing_extra("an archive in Parquet", "science", instead)
            raise ConfigError(str(of_parquet if kind == "parquet" else error)) from None


class Archiving:
    def __init__(
        self,
        name: str,
        remote: Remote,
        settings: Archive,
        whole_at: float | None,
        wake_loop: Callable[[], None],
    ) -> None:
        self.archived = Archived(whole_at)
        self._name, self._period = name, 60 * settings.every_minutes
        self._job = Job(
            Path(settings.directory), remote, name, settings.format, lambda *_: None, log.info
        )
        self._wake_loop, self._clock = wake_loop, Clock()
        self._was_silent = False
        self._worker = Worker(f"archive {name}", self._run, self._clock)
        self._worker.wake()

    def note_answers(self, answers: bool) -> None:
        """Note whether the site answers. If it is back after a missed run, fetch it at once."""
        if not answers:
            self._was_silent = True
        elif self._was_silent:
            self._was_silent = False
            if self.archived.failures_to_reach:
                # The count begins anew. With 0, the old fault would count as the archive's own.
                self.archived = replace(self.archived, failures_to_reach=1)
                self._worker.wake()

    def close(self) -> None:
        self._worker.close()

    def _run(self) -> float:
        began_at, began = self._clock.time(), self._clock.monotonic()
        try:
            outcome = archive_site(self._job)
        except Exception as error:  # a person must hear of it, and the next run must still come
            log.exception("the archive has a fault of its own", site=self._name)
            outcome = Outcome(self._name, fault=f"it raised {type(error).__name__}")
        for words in (*outcome.warnings, *outcome.losses):
            log.warning("archive", site=self._name, message=words)
        if outcome.fault and outcome.fault != self.archived.fault:
            log.warning("site is not being archived", site=self._name, reason=outcome.fault)
        # What a daemon pruned before the archive began is no failure of the archive.
        fault = outcome.fault or (None if outcome.is_first else next(iter(outcome.losses), None))
        whole_at = self.archived.whole_at if outcome.fault else began_at
        in_vain = self.archived.failures_to_reach + 1 if outcome.is_unreachable else 0
        self.archived = Archived(whole_at, fault and printable(fault[:500]), in_vain, has_run=True)
        self._wake_loop()
        return began + (min(self._period, _RETRY_SECONDS) if outcome.fault else self._period)
