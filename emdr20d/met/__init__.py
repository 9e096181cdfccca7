"""This package turns bytes into records, and records into bytes.

It does no I/O and reads no clock. docs/format.md describes the bytes.
"""
