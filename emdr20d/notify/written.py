"""What a person meant by a URL, where Apprise would read something else. No I/O.

The rule: a password and a mail address are used whole, or the URL is not used. Apprise cuts both
in silence, and may take the rest of a password for a host or a recipient.
"""

import re
from collections.abc import Set
from urllib.parse import quote, unquote

MAIL_ADDRESS = re.compile(r"\w[\w.+'-]*@[a-z0-9-]+(\.[a-z0-9-]+)*", re.ASCII | re.IGNORECASE)

_Named = tuple[str | bool, str]  # Apprise's form of a mail address: a name or False, and itself
_LOGIN = re.compile(r"(?P<scheme>\s*\w+://)(?P<user>[^:/?]*):(?P<password>[^/?]*)@")
# What follows the colon is no port, and the "@" that should end the login comes too late.
_BROKEN_LOGIN = re.compile(r"\s*\w+://[^:/?\[]*:(?!\d+[/?])[^/?@]*[/?].*@")


def with_login_encoded(url: str) -> str:
    """Encode the signs at which Apprise would cut a user name or a password."""
    if not (login := _LOGIN.match(url)):
        return url
    user, password = (
        re.sub(r"[:@#\[\]]", lambda sign: quote(sign[0]), login[part])
        for part in ("user", "password")
    )
    return f"{login['scheme']}{user}:{password}@{url[login.end() :]}"


def has_broken_login(url: str) -> bool:
    """Tell whether the URL seems to have a password with a bare "/" or "?"."""
    return bool(_BROKEN_LOGIN.match(url))


def mail_addresses(text: str) -> set[str]:
    """Find the addresses in a list. An entry that has no "@" is given as it stands."""
    entries = re.findall(r"[^,;\s][^,;]*", re.sub(r'"[^"]*"', "", text))
    return {
        each for entry in entries for each in re.findall(r"[^\s<>:]*@[^\s<>]*", entry) or [entry]
    }


def whole_address(read: _Named, meant: Set[str]) -> _Named:
    """Undo Apprise's cuts: it reads o'brien@example.org as brien@example.org, named "o"."""
    name, address = read
    if (joined := f"{name}'{address}") in meant:
        return False, joined
    if address in meant:
        return name, address
    cut = re.compile(rf"(.+')?{re.escape(address)}.*")
    wholes = (each for each in meant if MAIL_ADDRESS.fullmatch(each) and cut.fullmatch(each))
    return name, min(wholes, default=address)


def ends_after_apostrophes(url: str) -> list[str]:
    """Find what Apprise would leave of each mail address that has an apostrophe."""
    return re.findall(r"\w'([\w.+-]+@[\w.-]+)", unquote(url))


def has_option(url: str, option: str) -> bool:
    return bool(re.search(rf"[?&;]{option}=", url, re.IGNORECASE))
