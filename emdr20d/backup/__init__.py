"""`emdr20d backup` and `emdr20d restore`: a station's state, settings and keys in one file."""
