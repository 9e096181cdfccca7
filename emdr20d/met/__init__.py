"""Bytes to records and back. No I/O and no clock; docs/format.md describes the bytes."""
