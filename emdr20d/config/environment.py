"""The installed service's proxy and certificates, which come from systemd and not from a shell."""

import os
import re
import shlex
from pathlib import Path

from emdr20d.config.reader import INSTALLED_SITES
from emdr20d.errors import Error, reason_and_advice

_NETWORK = re.compile(r"(?i:\w+_proxy)|(REQUESTS|CURL)_CA_BUNDLE|SSL_CERT_(FILE|DIR)")
# systemd replaces a specifier that it knows, and ignores an assignment with any other, as with %40.
_SPECIFIER = re.compile(r"%[0-9A-Za-z]")


def adopt_the_services(config: Path) -> list[str]:
    """Make this process reach the network as the service of `config` does. Returns warnings."""
    folder = Path(os.path.abspath(config)).parent
    file = folder / "emdr20d.env"
    unit = "emdr20d-centre" if config.name == INSTALLED_SITES.name else "emdr20d"
    drop_ins = sorted(folder.parent.glob(f"systemd/system/{unit}.service.d/*.conf"))
    theirs, warnings = _of_drop_ins(drop_ins)
    theirs |= _of_file(file)
    if any(not name.isidentifier() for name in theirs):
        warnings.append(f'systemd ignores a line of {file}; write NAME=VALUE, with no "export"')
    ours = [name for name in os.environ if _NETWORK.fullmatch(name)]
    known = {name.lower() for name in theirs}
    if missing := [name for name in sorted(ours) if name.lower() not in known]:
        warnings.append(
            f"the service does not get this shell's {', '.join(missing)}; "
            f"what it needs of that belongs in {file}"
        )
    for name in ours:
        del os.environ[name]
    os.environ.update({name: value for name, value in theirs.items() if _NETWORK.fullmatch(name)})
    return warnings


def _of_drop_ins(paths: list[Path]) -> tuple[dict[str, str], list[str]]:
    """Return what `systemctl edit` has set with Environment=, and warnings of what is left out."""
    found: dict[str, str] = {}
    warnings = []
    for path in paths:
        text = _text(path).replace("\\\n", " ")
        for line in re.findall(r"(?m)^[ \t]*Environment[ \t]*=(.*)", text):
            try:
                assignments = [word.partition("=") for word in shlex.split(line)]
            except ValueError:
                raise Error(f"{path}: a line with Environment= has an open quote") from None
            if not assignments:
                found = {}
            for name, _, value in assignments:
                if not _SPECIFIER.search(value.replace("%%", "")):
                    found[name] = value.replace("%%", "%")
                elif _NETWORK.fullmatch(name):
                    warnings.append(
                        f"systemd ignores or changes {name} in {path}; write %% for each % in it"
                    )
    return found, warnings


def _of_file(path: Path) -> dict[str, str]:
    """Read a file as EnvironmentFile= does, where a "#" after a value is part of the value."""
    found = {}
    for line in re.sub(r"(?m)^[ \t]*[#;].*", "", _text(path)).replace("\\\n", "").split("\n"):
        name, equals, value = (part.strip() for part in line.partition("="))
        if quoted := re.fullmatch(r"'(.*)'", value):
            found[name] = quoted[1]
        elif quoted := re.fullmatch(r'"(.*)"', value):
            found[name] = re.sub(r'\\(["\\`$])', r"\1", quoted[1])
        elif equals:
            found[name] = re.sub(r"\\(.)", r"\1", value)
    return found


def _text(path: Path) -> str:
    try:
        if "\0" not in (text := path.read_text("utf-8")):
            return text
    except FileNotFoundError:
        return ""
    except OSError as error:
        raise Error(f"{path} cannot be read: {reason_and_advice(error)}") from None
    except UnicodeDecodeError:
        pass
    raise Error(f"{path} is not UTF-8, so systemd cannot read it")
