"""A TOML file as people save it: decoded, parsed, and able to say on which line a key stands.

No message here quotes the file, since any line of it may hold a password.
"""

import codecs
import os
import re
import tomllib
from pathlib import Path

from emdr20d.errors import ConfigError, reason
from emdr20d.text import printable

MAX_SIZE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins the same way
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# These characters are easy to overlook. Most are left by word processors and web pages.
_IMPOSTORS = {
    "a backtick, as from the fence around an example": "`",
    "a curly quote": "\u2018\u2019\u201c\u201d",
    "a no-break or invisible space": "\u00a0\u200b\u202f\ufeff",
    "a dash that is not a minus sign": "\u2013\u2014\u2212",
    "a backslash, which must be doubled inside double quotes": "\\",
}


class Document:
    def __init__(self, path: Path, data: bytes | None = None) -> None:
        self.path = Path(os.path.expanduser(path))
        self._lines = re.split(r"\r\n|\r|\n", self._decoded(self._read() if data is None else data))
        try:
            self.values = tomllib.loads("\n".join(self._lines) + "\n")
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None
        except (RecursionError, ValueError):
            raise self._error(None, "a value is too long or too deeply nested") from None

    def error(self, key: tuple[str, ...], message: str) -> ConfigError:
        """Make an error that names the line of `key`, or else of the nearest table around it."""
        places: dict[tuple[str, ...], int] = {}
        table: tuple[str, ...] = ()
        for number, line in enumerate(self._lines, 1):
            if header := re.match(r"\s*\[+([^\]]+)\]", line):
                table = found = _split(header[1])
            elif assignment := re.match(r"([^#=]+)=", line):
                found = table + _split(assignment[1])
            else:
                continue
            for depth in range(len(found)):
                places.setdefault(found[: depth + 1], number)
        around = (key[:depth] for depth in range(len(key), 0, -1))
        return self._error(next((places[k] for k in around if k in places), None), message)

    def _read(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                return file.read(MAX_SIZE + 1)
        except OSError as error:
            raise self._error(None, f"cannot be read: {reason(error)}") from None

    def _decoded(self, data: bytes) -> str:
        if len(data) > MAX_SIZE:
            raise self._error(None, "is too large to be a configuration")
        encoding = _encoding(data)
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise self._error(
                line,
                f"the byte {data[error.start]:#04x} is not {encoding.upper()}, and its "
                "code page cannot be known; save the file as UTF-8",
            ) from None

    def _syntax_error(self, complaint: str) -> ConfigError:
        place = re.fullmatch(r"(.*) \(at (?:line (\d+).*|end of document)\)", complaint, re.DOTALL)
        number = int(place[2]) if place and place[2] else len(self._lines)
        message = f"this is not valid TOML ({reason(ValueError(place[1] if place else complaint))})"
        if twice := re.match(r"Cannot declare \('([\w', ]+)',?\) twice", complaint):
            table = twice[1].replace("', '", ".")
            return self._error(
                number,
                f"the table [{table}] has been begun already; delete this line, and move the "
                f"settings below it into the first [{table}]",
            )
        if complaint.startswith("Cannot overwrite a value"):
            return self._error(number, "this key has been set already; keep only one of the two")
        line = "".join(self._lines[number - 1 : number])
        for name, characters in _IMPOSTORS.items():
            if any(character in line for character in characters):
                return self._error(number, f"{message}; the line has {name}")
        if "key part" in complaint and not line.isascii():
            message += '; put a name with other letters than A to Z in quotes, as in [sites."NAME"]'
        if complaint.startswith("Invalid value"):
            message += "; put text in quotes, and write true and false in lower case"
        return self._error(number, message)

    def _error(self, line: int | None, message: str) -> ConfigError:
        place = f"{self.path}, line {line}" if line else str(self.path)
        return ConfigError(printable(f"{place}: {message}"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # TOML begins with an ASCII character, so a zero beside it means UTF-16 without a mark.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(0, 0, 2), "utf-8")


def _split(dotted: str) -> tuple[str, ...]:
    return tuple(part.strip(" \t\"'") for part in dotted.split("."))
