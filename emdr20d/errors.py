"""Faults that a person can mend. The text of each is one sentence that names the cause."""


class Error(Exception):
    """Something emdr20d cannot do, said in a way that needs no traceback."""

    exit_status = 1


class ConfigError(Error, ValueError):
    """A setting that no retry will put right."""

    exit_status = 78  # EX_CONFIG: the one status on which the systemd units stop restarting


def missing_extra(feature: str, extra: str) -> Error:
    return Error(
        f"{feature} needs the extra emdr20d[{extra}]; in the project's folder, "
        f"run: pip install '.[{extra}]'"
    )


def reason(error: BaseException) -> str:
    """The cause of `error` as part of a sentence: "permission denied"."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text[0].lower() + text[1:] if text[1:2].islower() else text
