"""Whether a JetStream stream can hold a site's events and keep the relay's place. No I/O."""

from collections.abc import Iterable
from typing import Any

from emdr20d.text import duration

_LARGEST_EVENT = 8192


def covers(patterns: Iterable[str], subject: str) -> bool:
    """Whether one of the patterns takes every subject below `subject`."""
    tokens = subject.split(".")
    for *head, last in (pattern.split(".") for pattern in patterns):
        fits = all(own in ("*", token) for own, token in zip(head, tokens, strict=False))
        if last == ">" and len(head) <= len(tokens) and fits:
            return True
    return False


def refusal(config: dict[str, Any], subject: str) -> str | None:
    """`config` is the stream's, as the server's API gives it."""
    subjects = config.get("subjects") or []
    if not covers(subjects, subject):
        return f"holds only {', '.join(subjects)}, and not all of {subject}.>"
    if (retention := config.get("retention")) != "limits":
        return (
            f"has {retention} retention, which deletes the last event, and that is the relay's "
            "place; it needs limits retention"
        )
    if 0 < config.get("max_msg_size", -1) < _LARGEST_EVENT:
        return f"takes messages of only {config['max_msg_size']} bytes; it needs {_LARGEST_EVENT}"
    hindrances = {
        "no_ack": "does not acknowledge what it stores",
        "sealed": "is sealed",
        "subject_transform": "changes subjects, so that a site's last event cannot be found",
    }
    return next((text for name, text in hindrances.items() if config.get(name)), None)


def weaknesses(config: dict[str, Any], clustered: bool) -> list[str]:
    found = []
    if age := config.get("max_age"):
        away = duration(age / 1e9)
        found.append(f"if a site is silent for {away}, its whole journal will be relayed again")
    forgets = "deletes the oldest events, whether or not they have been read"
    stops = "takes no more events, and relaying stops"
    for limit, refuses in {
        "max_bytes": config.get("discard") == "new",
        "max_msgs": config.get("discard") == "new",
        "max_msgs_per_subject": config.get("discard_new_per_subject"),
    }.items():
        if config.get(limit, -1) > 0:
            found.append(f"at its {limit} it {stops if refuses else forgets}")
    if config.get("storage") == "memory":
        found.append("it is kept in memory, so each journal may be relayed again after a restart")
    if clustered and config.get("num_replicas", 1) < 3:
        found.append("it has under three replicas, so relaying stops while one server is down")
    return found
