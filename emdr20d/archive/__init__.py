"""The file tools: `read`, `export`, `winds` and `inspect`.

Meteors travel from `sources/` to `writing/` as the structured arrays of `table.py`. The modules
beside that one hold the public functions. Stored pickles name them, so they must not move.
"""
