"""Every topic that is journalled, and so every topic that a Subscriber can ask for."""

from emdr20d.config.settings import Alerts

_UNJOURNALLED = "journal_failing", "notifications_failing"

NOTICES = (
    "daemon_restarted",
    "file_damaged",
    "file_replaced",
    "file_unreadable",
    "journal_reset",
    "journal_squeezed",
    "parameters_changed",
    "record_unsupported",
    "too_many_files",
)
JOURNALLED = (
    "acquisition",
    "meteor.ok",
    "meteor.flagged",
    "wind",
    "revised_wind",
    *(f"alert.{name}" for name in Alerts.__struct_fields__ if name not in _UNJOURNALLED),
    *(f"notice.{name}" for name in NOTICES),
)
