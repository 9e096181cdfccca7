"""Finished files: `read`, `inspect` and `export`, through the daemon's own decoder."""
