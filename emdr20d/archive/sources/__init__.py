"""Where meteors come from: files or a daemon, and whether it has all of a period."""
