"""What a file is, when it is not a radar file."""

import codecs

HEAD_SIZE = 512  # the bytes at a file's start that are enough to show its kind

_SIGNATURES = {
    b"\x1f\x8b": "gzip data",
    b"BZh": "bzip2 data",
    b"\xfd7zXZ": "xz data",
    b"\x28\xb5\x2f\xfd": "Zstandard data",
    b"PK\x03\x04": "a zip archive",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 or NetCDF-4 file",
    b"CDF": "a NetCDF file",
    b"SQLite format 3": "an SQLite database",
    b"\x7fELF": "a program",
    codecs.BOM_UTF16_LE: "UTF-16 text",
    codecs.BOM_UTF16_BE: "UTF-16 text",
}


def describe(head: bytes) -> str:
    """Say in words what a file is that begins with `head` and holds no record."""
    if not head:
        return "the file is empty"
    return f"not a MET file: it is {_kind(head[:HEAD_SIZE])}"


def _kind(head: bytes) -> str:
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if head[257:262] == b"ustar":
        return "a tar archive"
    if not any(head):
        return "filled with zeros"
    text = head.decode(errors="replace")
    legible = "".join(text.split()).lstrip("\ufeff").isprintable()
    # Text may have a few letters of another code page, which do not decode as UTF-8.
    if legible and text.count("\ufffd") <= len(text) // 8:
        return f"text, beginning {text.strip()[:40]!r}"
    return f"binary data of an unknown kind, beginning {head[:16].hex(' ')}"
