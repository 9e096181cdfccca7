"""Faults that a person can mend. The text of each is one sentence that names the cause."""

import sys
from pathlib import Path


class Error(Exception):
    """Something emdr20d cannot do, said in a way that needs no traceback."""

    exit_status = 1


class ConfigError(Error, ValueError):
    """A setting that no retry will put right."""

    exit_status = 78  # EX_CONFIG: the one status on which the systemd units stop restarting


def missing_extra(feature: str, extra: str, instead: str = "") -> Error:
    """Make the error that says that a feature needs an extra, and how to get the extra.

    The advice depends on how this copy of emdr20d was installed, since install.sh and the bundle
    put no `pip` on the path.

    `instead` tells the user how to do without the extra.
    """
    needs = f"{feature} needs the extra emdr20d[{extra}]"
    # install.sh and the bundle list the extras that they installed in this file.
    installed = Path(sys.prefix, "extras")
    if not installed.is_file():
        advice = f"in the project's folder, run: pip install '.[{extra}]'"
    elif sys.prefix == sys.base_prefix:
        if instead:
            return Error(f"{needs}; the bundle lacks it, so {instead}")
        advice = (
            "the bundle lacks it, so do this on another machine, "
            f"after pip install '.[{extra}]' in the project's folder"
        )
    else:
        wanted = ",".join([*installed.read_text().split(), extra])
        advice = f"in the project's folder, run: sudo ./install.sh --extras {wanted}"
    return Error(f"{needs}; {instead}, or, {advice}" if instead else f"{needs}; {advice}")


def reason(error: BaseException) -> str:
    """Give the cause of `error` as part of a sentence, such as "permission denied"."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text[0].lower() + text[1:] if text[1:2].islower() else text


def reason_and_advice(error: OSError) -> str:
    """Give the cause of a command's `error`, and advise sudo if that may help."""
    return reason(error) + ("; try it with sudo" if isinstance(error, PermissionError) else "")
