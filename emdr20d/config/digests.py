"""Settings as a short digest of each key, which can be stored and compared, and shows no secret."""

from collections.abc import Iterator, Mapping
from hashlib import blake2b

from msgspec import Struct, structs

_NAMED = 5  # the most keys that one sentence names


def of(settings: Struct) -> dict[str, str]:
    return dict(_digests(structs.asdict(settings), prefix=""))


def differences(first: Mapping[str, str], second: Mapping[str, str]) -> str:
    """Name the keys whose digests differ. Give an empty text if no key differs."""
    keys = sorted(key for key in {*first, *second} if first.get(key) != second.get(key))
    return ", ".join(keys[:_NAMED]) + (f" and {len(keys) - _NAMED} more" * (len(keys) > _NAMED))


def _digests(values: Mapping[str, object], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Struct):
            yield from _digests(structs.asdict(value), f"{prefix}{key}.")
        elif isinstance(value, dict) and any(isinstance(each, Struct) for each in value.values()):
            yield from _digests(value, f"{prefix}{key}.")  # named tables, such as a centre's sites
        else:
            # Three bytes are enough to show a change, and too few to confirm a guess at a password.
            yield f"{prefix}{key}", blake2b(ascii(value).encode(), digest_size=3).hexdigest()
