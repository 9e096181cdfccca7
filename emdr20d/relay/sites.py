"""Which daemon publishes under which subject. No I/O."""

import re

from emdr20d.errors import ConfigError

ROOT = "emdr20d"


def subject(site: str) -> str:
    """Give the subject under which a site's topics lie.

    Each character of the name other than a letter, a digit or "-" becomes "_". That covers dots,
    spaces and wildcards.
    """
    token = re.sub(r"[^\w-]", "_", site)
    return f"{ROOT}.{token}"


class Claims:
    """Each daemon claims its own subject. Two that shared one could not each be resumed."""

    def __init__(self) -> None:
        self._subjects: dict[str, str] = {}  # by endpoint

    @property
    def subjects(self) -> list[str]:
        return list(self._subjects.values())

    def dispute(self, endpoint: str, site: str) -> None:
        """Note that a second daemon wants a subject. Neither gets it until one is renamed."""
        self._subjects[endpoint] = subject(site)

    def claim(self, endpoint: str, site: str) -> str:
        wanted = subject(site)
        if self._subjects.get(endpoint) != wanted:
            self._subjects.pop(endpoint, None)
        for other, taken in self._subjects.items():
            if taken == wanted and other != endpoint:
                raise ConfigError(
                    f"the daemons at {other} and {endpoint} share the site name {site!r} "
                    f"(subject {wanted}); give each a site.name of its own"
                )
        self._subjects[endpoint] = wanted
        return wanted
