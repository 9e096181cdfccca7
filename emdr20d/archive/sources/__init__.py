"""The sources of meteors, files or a daemon, and whether a source has all meteors of a period."""
