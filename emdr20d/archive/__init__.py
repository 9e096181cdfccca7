"""The file tools: `read`, `export`, `winds` and `inspect`. `archive` itself is in `archiver/`.

Meteors travel from `sources/` to `writing/` as the structured arrays of `table.py`. The modules
beside `table.py` hold the public functions. Pickles that users have stored name these modules, so
the modules must not move.
"""
